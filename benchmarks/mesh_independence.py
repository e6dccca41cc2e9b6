"""Iteration counts over meshes."""

from __future__ import annotations

from typing import Any

from harness import report

import banachvi as bvi

DECADES = "cells", [10**2, 10**3, 10**4, 10**5]
STUDIES: list[tuple[str, dict[str, Any], tuple[str, list[int]]]] = [
    ("lp-volterra", {"p": 1.5}, DECADES),
    ("lp-volterra", {"p": 4}, DECADES),
    ("environmental-game", {"p": 2}, DECADES),
    ("optimal-control", {"p": 2}, ("cells", [16, 32, 64, 128])),
    ("optimal-control", {"p": 1.5, "mesh": "l-shape"}, ("refine", [0, 1, 2, 3])),
    ("optimal-control", {"p": 4, "mesh": "l-shape"}, ("refine", [0, 1, 2, 3])),
]


def main() -> None:
    rows = []
    for name, parameters, (key, values) in STUDIES:
        cases = [bvi.catalog.build(name, **parameters, **{key: value}) for value in values]
        row = {
            "problem": f"`{name}`, " + ", ".join(f"{k} = {v}" for k, v in parameters.items()),
            "meshes": f"{key} = {values[0]:,} to {values[-1]:,}",
        }
        for method in ("korpelevich-cut", "extragradient"):
            counts = (bvi.solve(case.problem, method).iterations for case in cases)
            row[f"`{method}`"] = " / ".join(map(str, counts))
        rows.append(row)
    report(
        "mesh-independence",
        "Iteration counts over meshes",
        "Iterations to a residual of 1e-8 on four meshes, in the problem's own geometry. The "
        "L-shaped mesh is graded towards its corner.",
        rows,
    )


if __name__ == "__main__":
    main()
