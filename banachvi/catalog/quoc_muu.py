"""The two equilibrium problems of section 5 of Quoc and Muu."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.linalg import block_diag

from banachvi.catalog.entry import Case, Entry
from banachvi.operators.bifunction import Bifunction
from banachvi.problems.equilibrium import EquilibriumProblem
from banachvi.sets.linear import Box, HalfSpace
from banachvi.spaces.euclidean import Euclidean


@dataclass(frozen=True, kw_only=True)
class QuocMuu(Entry):
    """The equilibrium problem f(x, y) = <P x + Q y + q, y - x> of Quoc and Muu, in R^5.

    The set is sum(x) >= -1 with -5 <= x <= 5. `ep-extragradient` with rho = 0.7262468905 gives the
    iterates of their tables. The quantity `x` is the solution.

    Args:
        example: 1 is strongly monotone; 2, with another last entry of P, is only monotone.
    """

    example: Literal[1, 2] = 1

    def build(self, comm: Any = None) -> Case:
        P = block_diag([[3.1, 2], [2, 3.6]], [[3.5, 2], [2, 3.3]], 3 if self.example == 1 else 2)
        Q = block_diag([[1.6, 1], [1, 1.6]], [[1.5, 1], [1, 1.5]], 2)
        q = np.array([1.0, -2, -1, 2, -1])
        f = Bifunction(
            lambda x, y: (P @ x + Q @ y + q) @ (y - x), lambda x, y: P @ x + Q @ (2 * y - x) + q
        )
        space, C = Euclidean(5), Box(-5, 5) & HalfSpace(-1, 1)
        exact = np.linalg.solve(P + Q, -q)  # no constraint is active
        return Case(
            problem=EquilibriumProblem(space, f, C, x0=[1, 3, 1, 1, 2]),
            quantities=lambda result: {"x": result.x},
            error=lambda result: space.norm(result.x - exact) / space.norm(exact),
        )
