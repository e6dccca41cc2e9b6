"""What a small problem pays for the library: the start of the process, and the driver."""

from __future__ import annotations

import numpy as np
from harness import median_process, report, timed

import banachvi as bvi

STEPS = 2000


def main() -> None:
    imports = median_process(["-c", "import numpy, scipy.sparse.linalg"], repeats=9)
    cournot = median_process(["-m", "banachvi", "solve", "cournot", "--json"], repeats=9)

    A, tau = np.eye(5) + np.eye(5, k=1) - np.eye(5, k=-1), 1e-3
    problem = bvi.VI(bvi.Euclidean(5), lambda x: A @ x - 1, bvi.Box(0, 0.8))
    method = bvi.methods.Extragradient(tau=tau)

    def bare_loop() -> np.ndarray:
        x = np.zeros(5)
        for _ in range(STEPS):
            y = np.clip(x - tau * (A @ x - 1), 0, 0.8)
            x = np.clip(x - tau * (A @ y - 1), 0, 0.8)
        return x

    bare, expected = timed(bare_loop, 9)
    driven, result = timed(lambda: bvi.solve(problem, method, max_iter=STEPS, check=False), 9)
    np.testing.assert_allclose(result.x, expected, rtol=1e-12)
    seconds = {
        "`import numpy, scipy.sparse.linalg`, whole process": imports["process_seconds"],
        "`banachvi solve cournot`, whole process": cournot["process_seconds"],
        "a bare NumPy extragradient iteration in R^5": bare / STEPS,
        "the same in `solve`, with residual and history": driven / STEPS,
    }
    report(
        "overhead",
        "Small problems",
        "Medians of 9. The two loops end at the same point.",
        [{"what": what, "ms": 1e3 * value} for what, value in seconds.items()],
        {
            "`banachvi solve cournot`: times importing NumPy and SciPy": (
                cournot["process_seconds"] / imports["process_seconds"],
                "<= 2",
            ),
            "an iteration in R^5, driver and all, in microseconds": (
                1e6 * driven / STEPS,
                "<= 100",
            ),
        },
    )


if __name__ == "__main__":
    main()
