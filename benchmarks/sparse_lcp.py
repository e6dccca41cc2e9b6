"""Sparse monotone LCPs with 100,000 unknowns, by `auto`, beside one sparse solve of their size."""

from __future__ import annotations

import json
import sys
import time
from typing import Any

import numpy as np
from harness import process, report
from scipy import sparse
from scipy.sparse.linalg import splu

import banachvi as bvi

N = 100_000


def line(n: int, below: float, diagonal: float, above: float) -> Any:
    return sparse.diags_array([below, diagonal, above], offsets=[-1, 0, 1], shape=(n, n))


def scattered() -> Any:
    """A skew part with entries anywhere, whose factors would be dense."""
    part = sparse.random_array((N, N), density=2 / N, rng=np.random.default_rng(1))
    return part - part.T + 0.5 * sparse.eye_array(N)


MATRICES = {
    "tridiagonal (-1, 4, -2)": lambda: line(N, -1.0, 4.0, -2.0),
    "1D Laplacian": lambda: line(N, -1.0, 2.0, -1.0),
    "2D Laplacian": lambda: sparse.kronsum(line(250, -1.0, 2.0, -1.0), line(400, -1.0, 2.0, -1.0)),
    "skew tridiagonal + 0.001 I": lambda: line(N, -1.0, 1e-3, 1.0),
    "random skew + 0.5 I": scattered,
}


def solve(name: str) -> dict[str, Any]:
    M, rng = MATRICES[name]().tocsr(), np.random.default_rng(0)
    solution = np.maximum(rng.normal(size=N), 0)
    q = (solution == 0) * rng.random(N) - M @ solution
    result = bvi.solve(bvi.VI(bvi.Euclidean(N), bvi.AffineOperator(M, q), bvi.Box(lower=0)))
    row = {"steps": result.iterations, "seconds": result.seconds}
    row["error"] = np.abs(result.x - solution).max()
    if not name.startswith("random"):
        began = time.perf_counter()
        splu(M.tocsc()).solve(q)
        row["in SuperLU solves"] = result.seconds / (time.perf_counter() - began)
    return row


def main() -> None:
    rows = []
    for name in MATRICES:
        row = {"matrix": name, **process([__file__, name])}
        del row["process_seconds"]
        row["peak MB"] = row.pop("peak_mb")
        rows.append(row)
        assert row["error"] < 1e-6, row
    report(
        "sparse_lcp",
        "Sparse LCPs with 100,000 unknowns",
        "`auto` on x >= 0, M x + q >= 0 with a planted random solution, half of it 0; one run. The "
        "error is the largest in any entry. The unit of comparison is one SuperLU factorisation "
        "and solve with M.",
        rows,
    )


if __name__ == "__main__":
    print(json.dumps(solve(sys.argv[1]))) if sys.argv[1:] else main()
