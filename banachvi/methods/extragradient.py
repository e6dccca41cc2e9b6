"""The extragradient method of Korpelevich (1976), with Bregman projections."""

from __future__ import annotations

import math
from dataclasses import dataclass

from banachvi.errors import Breakdown, NonFinite, check_number
from banachvi.linalg.arrays import Vector
from banachvi.methods.method import Method, State
from banachvi.methods.steps import initial_step, rescaled
from banachvi.problems.run import Run

_TARGET = 0.6  # of step * slope: 0.5 is best for a symmetric T, 0.71 for a rotation


@dataclass(frozen=True, kw_only=True)
class Extragradient(Method):
    """y = P(x - tau T(x)), then x+ = P(x - tau T(y)), in the geometry of g.

    Args:
        tau: A fixed step, which must be below 1 / L. By default the step adapts, and is accepted
            if tau <T(y) - T(x), y - x+> <= 0.9 (D(y, x) + D(x+, y)): then D(x*, x) falls.
    """

    name = "extragradient"
    tau: float | None = None

    def __post_init__(self) -> None:
        if self.tau is not None:
            check_number("tau", self.tau, above=0)

    def start(self, run: Run, x: Vector) -> State:
        return State(x, tau=self.tau or initial_step(run, x))

    def step(self, run: Run, state: State) -> State:
        x, tau = state.x, state.tau
        Tx = run.T(x)
        if self.tau is not None:
            y = run.descend(x, Tx, tau)
            return State(run.descend(x, run.T(y), tau), tau=tau)

        for _ in range(100):
            try:
                y = run.descend(x, Tx, tau)
                Ty = run.T(y)
                x_next = run.descend(x, Ty, tau)
                first, second = run.g.bregman(y, x), run.g.bregman(x_next, y)
                ratio = math.sqrt(second / first) if first > 0 else 0.0
                if tau * run.pair(Ty - Tx, y - x_next) <= 0.9 * (first + second):
                    run.T(x_next)  # a step that leaves T's domain is too long as well
                    return State(x_next, tau=rescaled(tau, ratio, _TARGET, growth=1.5))
            except NonFinite:
                pass
            tau *= 0.5
        raise Breakdown("no step, however short, passed the extragradient test")
