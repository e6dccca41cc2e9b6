"""A method of your own, beside the known ones.

The class also works from the command line:

    banachvi solve lp-volterra --method demos/own_method.py:SelfAdaptive
"""

from dataclasses import dataclass
from math import inf

from mpi4py import MPI

import banachvi as bvi
from banachvi.methods import Method, State, initial_step


@dataclass(frozen=True, kw_only=True)
class SelfAdaptive(Method):
    """The extragradient method, with each step's length taken from the step before."""

    mu: float = 0.7

    def start(self, run, x):
        return State(x, tau=initial_step(run, x))

    def step(self, run, state):
        T, D, x, tau = run.T, run.g.bregman, state.x, state.tau
        Tx = T(x)
        y = run.descend(x, Tx, tau)
        z = run.descend(x, T(y), tau)
        bend = run.pair(T(y) - Tx, y - z)
        limit = self.mu * (D(y, x) + D(z, y)) / bend if bend > 0 else inf
        return State(z, tau=min(1.1 * tau, limit))


if __name__ == "__main__":
    study = bvi.compare(
        "lp-volterra",
        [SelfAdaptive(), "extragradient", "korpelevich-cut"],
        parameters={"cells": 200},
        sweep={"p": [1.5, 4]},
    )
    study.plot("results/own_method.png", show="evaluations")
    if MPI.COMM_WORLD.rank == 0:
        print(study)
