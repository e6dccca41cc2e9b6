"""The forward-reflected-backward method of Malitsky and Tam (2020)."""

from __future__ import annotations

from dataclasses import dataclass

from banachvi.linalg.arrays import Vector
from banachvi.methods.method import Method, State
from banachvi.methods.requirements import check_positive
from banachvi.methods.secants import backtrack, secant
from banachvi.methods.steps import initial_step
from banachvi.problems.run import Run


@dataclass(frozen=True, kw_only=True)
class ForwardReflected(Method):
    """x+ = P(x - tau T(x) - tau- (T(x) - T(x-))): one value of T and one projection a step.

    Args:
        tau: A fixed step, which must be below 1 / (2 L). By default the step adapts, and is
            accepted if it meets that bound for the slope of T from x to x+.
    """

    name = "forward-reflected"
    tau: float | None = None

    def __post_init__(self) -> None:
        check_positive("tau", self.tau)

    def start(self, run: Run, x: Vector) -> State:
        return State(x, reflection=0.0, tau=self.tau or 0.7 * initial_step(run, x))

    def step(self, run: Run, state: State) -> State:
        x, Tx = state.x, run.T(state.x)

        def attempt(tau: float) -> tuple[State, float]:
            y = run.descend(x, Tx + state.reflection / tau, tau)
            Ty = run.T(y)
            return State(y, reflection=tau * (Ty - Tx)), tau * secant(run, x, Tx, y, Ty).slope

        return backtrack(attempt, state.tau, limit=0.49, target=0.4, fixed=self.tau is not None)
