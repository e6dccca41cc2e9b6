"""The method of Popov (1980), also called past extragradient."""

from __future__ import annotations

from dataclasses import dataclass

from banachvi.linalg.arrays import Vector
from banachvi.methods.method import Method, State
from banachvi.methods.requirements import check_positive
from banachvi.methods.secants import backtrack, secant
from banachvi.methods.steps import initial_step
from banachvi.problems.run import Run


@dataclass(frozen=True, kw_only=True)
class Popov(Method):
    """x+ = P(z - tau T(x)), then z+ = P(z - tau T(x+)): one new value of T a step.

    Args:
        tau: A fixed step, which must be below 1 / (2 L). By default the step adapts, and is
            accepted if it meets that bound for the slope of T from x to x+.
    """

    name = "popov"
    tau: float | None = None

    def __post_init__(self) -> None:
        check_positive("tau", self.tau)

    def start(self, run: Run, x: Vector) -> State:
        return State(x, z=x, tau=self.tau or 0.7 * initial_step(run, x))

    def step(self, run: Run, state: State) -> State:
        x, z, Tx = state.x, state.z, run.T(state.x)

        def attempt(tau: float) -> tuple[State, float]:
            y = run.descend(z, Tx, tau)
            Ty = run.T(y)
            return State(y, z=run.descend(z, Ty, tau)), tau * secant(run, x, Tx, y, Ty).slope

        return backtrack(attempt, state.tau, limit=0.49, target=0.4, fixed=self.tau is not None)
