"""Siconos's Fischer-Burmeister Newton method on the classic problems. Runs in Debian's Python."""

import json
import statistics
import sys
import time

import numpy as np
import siconos.numerics as siconos
from classic import PROBLEMS


def solve(F, start):
    """With forward differences for the Jacobian, as banachvi is given none either."""

    def value(n, z, out):
        out[:] = F(z)

    def jacobian(n, z, out):
        here, steps = F(z), 1.5e-8 * np.maximum(np.abs(z), 1)
        out[:] = np.transpose([(F(z + step) - here) / step.max() for step in np.diag(steps)])

    z = np.array(start, dtype=float)
    options = siconos.SolverOptions(siconos.SICONOS_NCP_NEWTON_FB_FBLSA)
    options.dparam[0] = 1e-8
    siconos.ncp_driver(siconos.NCP(z.size, value, jacobian), z, np.zeros_like(z), options)
    return z


def main():
    answers = {}
    for name, (F, starts) in PROBLEMS.items():
        seconds = []
        for _ in range(int(sys.argv[1])):
            began = time.perf_counter()
            points = [solve(F, start).tolist() for start in starts]
            seconds.append(time.perf_counter() - began)
        answers[name] = statistics.median(seconds), points
    print("\n" + json.dumps(answers))


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        main()
