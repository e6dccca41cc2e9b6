"""The one stopping measure, which depends on the point and not on the method."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from banachvi.errors import NonFinite
from banachvi.linalg.arrays import EPS, Vector
from banachvi.problems.run import Run, Tally
from banachvi.spaces.bregman import PowerOfNorm

_PROBE = 1e-6  # the first secant's length, relative to x
_LONGEST_STEP = 1e3  # before projecting, relative to x; rounding in the projection grows with it
_TINY = 1e-30  # the size of x = 0 when no scale is known
_ROW_SLACK = 1e3  # how far a row's slope may fall below T's before it counts


class Residual(ABC):
    """How far a point is from solving a problem. Collective."""

    multipliers: Vector = np.zeros(0)

    @abstractmethod
    def measure(self, x: Vector) -> float:
        """The residual of `x`. Nothing else can end a run as converged."""

    def estimate(self, x: Vector) -> float:
        """A cheaper stand-in, for the iterations that are not the last."""
        return self.measure(x)


class NaturalResidual(Residual):
    """||x - P(x - step T(x))|| / max(||x||, scale): an estimate of the relative error.

    The step is the inverse of T's slope along the way to the projected point, so the units of T
    and x cancel. P works in a Hilbert metric whatever p is: the L^p duality map would raise the
    defect to the power 1 / (p - 1) wherever x is near 0, and hide or inflate it.
    """

    def __init__(
        self, run: Run, start: Vector, scale: float | None, *, metric: PowerOfNorm | None = None
    ) -> None:
        self._run, self._space = run, run.space
        self._metric = metric or self._choose_metric(run)
        self._probing = run.in_geometry(self._metric)
        self._probing.tally = Tally()  # these projections are not the method's
        self._scale = 1e-4 * run.space.norm(start) if scale is None else scale
        self._scale_is_checked = scale is not None
        self._step, self._row_factor = math.nan, 1.0
        self._last_probed, self._calls, self._next_probe = math.inf, 0, 0

    def estimate(self, x: Vector) -> float:
        """Reuses the last slope until the residual has moved a hundredfold, or it is old."""
        self._calls += 1
        t, size = self._run.T(x), self._size(x)
        if self._calls < self._next_probe:
            residual = self._space.norm(self._displacement(x, t, self._step)) / size
            if 1e-2 < residual / self._last_probed < 1e2:
                return min(residual * self._row_factor, 1.0)
        return min(self._probe(x, t, size)[0] * self._row_factor, 1.0)

    def measure(self, x: Vector) -> float:
        if not self._scale_is_checked and self._space.norm(x) < self._scale:
            self._check_scale()
        t, size = self._run.T(x), self._size(x)
        residual, displacement, slopes = self._probe(x, t, size)
        self._row_factor = 1.0
        if residual > 0 and slopes is not None:
            rescaled = self._rescale_rows(x, t, size, displacement, slopes)
            self._row_factor = max(self._space.norm(rescaled) / size / residual, 1.0)
        return min(residual * self._row_factor, 1.0)

    def _choose_metric(self, run: Run) -> PowerOfNorm:
        """The Hilbert metric in which to step and project."""
        # A curved set is round in the space's own inner product, and a box clips in a diagonal one.
        own = run.region.curved and run.space.g.quadratic
        return run.space.g if own else run.space.diagonal_metric

    def _size(self, x: Vector) -> float:
        return max(self._space.norm(x), self._scale) or _TINY

    def _displacement(self, x: Vector, t: Vector, step: float) -> Vector:
        displacement = self._probing.descend(x, t, step) - x
        self.multipliers = self._probing.multipliers
        return displacement

    def _probe(self, x: Vector, t: Vector, size: float) -> tuple[float, Vector, Vector | None]:
        """The residual with a fresh slope, the displacement, and the slope of each row."""
        space, metric = self._space, self._metric
        # A large multiplier of an active bound says nothing about the entries that can move.
        force = space.norm(metric.rough_inverse(t * ~self._run.region.bounds.blocked(x, t)))
        unit_step = size / (force or space.norm(metric.rough_inverse(t)) or size)
        direction = displacement = self._displacement(x, t, unit_step)
        self._step, residual, slopes = unit_step, space.norm(direction) / size, None
        length = _PROBE
        while residual > 0:
            self._step = _LONGEST_STEP * unit_step
            if secant := self._secant(x, t, direction, length * size):
                moved, change = secant
                rise, run = metric.dual_norm(change), metric.norm(moved)
                self._step = run / max(rise, run / self._step)
                slopes = np.abs(change) / space.ranks.largest(moved)
            displacement = self._displacement(x, t, self._step)
            residual = space.norm(displacement) / size
            # Near a pole of T a short secant is steep for that reason alone, so the secant must
            # be longer than the step that it justifies.
            if residual <= 0.2 * length or length >= 0.1 or residual >= 0.1:
                break
            length = min(10 * residual, 0.1)
        self._last_probed = residual or math.inf
        self._next_probe = self._calls + 10 + self._calls // 2
        return residual, displacement, slopes

    def _secant(
        self, x: Vector, t: Vector, direction: Vector, length: float
    ) -> tuple[Vector, Vector] | None:
        """A move of about `length` within the set, and the change in T; None if there is none."""
        target = x + (length / self._space.norm(direction)) * direction
        point = self._probing.project(self._metric.duality_map(target))
        moved = point - x
        if not self._space.norm(moved) > 1e-6 * length:
            return None
        try:
            return moved, self._run.evaluate(point) - t
        except NonFinite:
            return None

    def _rescale_rows(
        self, x: Vector, t: Vector, size: float, displacement: Vector, slopes: Vector
    ) -> Vector:
        """The displacement, lengthened in the rows of T that are in far smaller units.

        The steepest rows set the step, and would hide any error in the others.
        """
        space = self._space
        rounding = 64 * EPS * (np.abs(x) + self._step * np.abs(t) / space.weights)
        signs = np.sign(displacement) * (np.abs(displacement) > rounding)
        secant = space.ranks.any(signs != 0) and self._secant(x, t, signs, _PROBE * size)
        if not secant:
            return displacement
        slopes = np.maximum(slopes, np.abs(secant[1]) / space.ranks.largest(secant[0]))
        shortfall = space.weights / (_ROW_SLACK * self._step * slopes)
        factors = np.where((slopes > 0) & (signs != 0), np.clip(shortfall, 1.0, 1e6), 1.0)
        return displacement * factors

    def _check_scale(self) -> None:
        """The default scale is there to accept 0 as a solution: drop it if 0 is none."""
        self._scale_is_checked = True
        rounding = 1e-10 * self._scale
        origin = self._probing.project(np.zeros(self._space.size))
        if self._space.norm(origin) <= rounding:
            try:
                t = self._run.evaluate(origin)
            except (ArithmeticError, ValueError):  # T need not be defined there
                return
            if self._probe(origin, t, self._scale)[0] * self._scale <= rounding:
                return
        self._scale = 0.0
