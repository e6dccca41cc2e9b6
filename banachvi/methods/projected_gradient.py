"""The projected gradient method: (1) of Iusem and Nasri (2010), (2.12) of Singh (2010)."""

from __future__ import annotations

from dataclasses import dataclass

from banachvi.linalg.arrays import Vector
from banachvi.methods.method import Method, State
from banachvi.methods.requirements import check_positive
from banachvi.methods.secants import backtrack, secant
from banachvi.methods.steps import initial_step
from banachvi.problems.run import Run


@dataclass(frozen=True, kw_only=True)
class ProjectedGradient(Method):
    """x+ = P(x - tau T(x)), for a strongly monotone or cocoercive T.

    For the skewed method x+ = P_D(x - tau D^-1 T(x)), pass `geometry=Euclidean(n, metric=D)`.

    Args:
        tau: A fixed step, which must be below 2 mu / L^2. By default each step is the one that
            would have contracted the last move most, halved until it does not lengthen this one.
    """

    name = "projected-gradient"
    tau: float | None = None

    def __post_init__(self) -> None:
        check_positive("tau", self.tau)

    def start(self, run: Run, x: Vector) -> State:
        return State(x, tau=self.tau or initial_step(run, x))

    def step(self, run: Run, state: State) -> State:
        x, Tx = state.x, run.T(state.x)
        if self.tau is not None:
            return State(run.descend(x, Tx, self.tau), tau=self.tau)

        def attempt(tau: float) -> tuple[State, float]:
            y = run.descend(x, Tx, tau)
            return State(y, taken=tau), tau * secant(run, x, Tx, y, run.T(y)).stiffness

        return backtrack(attempt, state.tau, limit=1.95, target=1.0, growth=10)
