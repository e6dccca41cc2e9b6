"""What a solve returns."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from banachvi.linalg.arrays import Vector

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from banachvi.problems.vi import VI

type Status = Literal[
    "converged", "max_iterations", "time_limit", "stalled", "diverged", "non_finite", "interrupted"
]


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The outcome of a solve; the same on every rank, but for each rank's share of `x`.

    Attributes:
        x: The last iterate: a new array, or a new Function with its ghosts up to date.
        status: Why the run ended.
        message: The same in a sentence, with what to try if it failed.
        residual: The residual of `x`.
        iterations: Steps of the method.
        evaluations: Calls of the operator, those for the residual included.
        projections: Projections by the method.
        method: The name of the method that made the last step.
        geometry: The Bregman function that it used.
        setup_seconds: Time for compilation and first assembly within `solve`.
        seconds: Time for all the rest.
        history: For the start and each iteration: `iteration`, `residual`, `evaluations`,
            `projections` and `seconds`.
        multipliers: Those of the linear constraints, in the order in which `&` joined them.
        problem: The problem that was solved.
    """

    x: Any = field(repr=False)
    status: Status
    message: str = field(repr=False)
    residual: float
    iterations: int
    evaluations: int
    projections: int
    method: str
    geometry: str
    setup_seconds: float = field(repr=False)
    seconds: float
    history: dict[str, Vector] = field(repr=False)
    multipliers: Vector = field(repr=False)
    problem: VI = field(repr=False)

    @property
    def converged(self) -> bool:
        """Whether the residual of `x` met the tolerance."""
        return self.status == "converged"

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure | None:
        """Draw `x` with its contact set, and the residual's history. Collective.

        Args:
            path: A .png, .pdf or .svg file to write.

        Returns:
            The Matplotlib figure on rank 0 of the problem's mesh, and None on the others.
        """
        from banachvi.study.figures import plot_result

        return plot_result(self, path)
