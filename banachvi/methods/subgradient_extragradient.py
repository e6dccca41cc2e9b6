"""The subgradient extragradient method of Censor, Gibali and Reich (2011)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from banachvi.linalg.arrays import Vector
from banachvi.methods.method import Method, State
from banachvi.methods.outside import defined_near
from banachvi.methods.requirements import check_positive
from banachvi.methods.secants import backtrack
from banachvi.methods.steps import initial_step
from banachvi.problems.run import Run
from banachvi.sets.multipliers import LinearConstraint, Projection
from banachvi.sets.region import Constraints, Region


@dataclass(frozen=True, kw_only=True)
class SubgradientExtragradient(Method):
    """The extragradient method with its second projection onto a half-space that holds the set.

    y = P(z - tau T(z)), and z+ is the projection of z - tau T(y) onto the half-space that touches
    the set at y. The z may leave the set, so the y are reported.

    Args:
        tau: A fixed step, which must be below 1 / L. By default the step adapts, with the test of
            `Extragradient`.
    """

    name = "subgradient-extragradient"
    tau: float | None = None

    def __post_init__(self) -> None:
        check_positive("tau", self.tau)

    def start(self, run: Run, x: Vector) -> State:
        return State(x, z=x, tau=self.tau or initial_step(run, x))

    def step(self, run: Run, state: State) -> State:
        z, Tz = defined_near(run, state.z)

        def attempt(tau: float) -> tuple[State, float]:
            y = run.descend(z, Tz, tau)
            Ty = run.T(y)
            half_space = _touching(run, y, run.mirror(z), tau * Tz)
            guess = Projection(y, np.ones(len(half_space.linear)))  # exact if T(y) = T(z)
            z_next = half_space.project(run.g, run.mirror(z) - tau * Ty, guess).point
            first, second = run.g.bregman(y, z), run.g.bregman(z_next, y)
            if not first > 0:
                return State(y, z=y), 0.0
            passed = tau * run.pair(Ty - Tz, y - z_next) <= 0.9 * (first + second)
            return State(y, z=z_next), math.sqrt(max(second, 0.0) / first) if passed else math.inf

        return backtrack(attempt, state.tau, limit=1e300, target=0.6, fixed=self.tau is not None)


def _touching(run: Run, y: Vector, mirror: Vector, push: Vector) -> Region:
    """The half-space whose normal the projection of `mirror - push` onto the set found at `y`."""
    normal = mirror - push - run.g.duality_map(y)
    if fixed := run.space.fixed_values():
        normal = normal * fixed.inside(y)
    # Inside the set the normal is rounding alone, and its half-space would cut solutions off.
    if run.space.ranks.largest(normal) <= 1e-12 * run.space.ranks.largest(mirror - push):
        return Region(run.space, Constraints())
    return Region(run.space, Constraints(linear=(LinearConstraint(normal, run.pair(normal, y)),)))
