"""The Jacobian of a problem in a Sobolev space, which its residual and Newton's method share."""

from __future__ import annotations

import dataclasses
import functools
import math
import weakref
from typing import Any

import numpy as np

from banachvi.errors import Breakdown
from banachvi.linalg.arrays import Vector
from banachvi.linalg.bounds import Bounds
from banachvi.linalg.multigrid.active_set import Face, coarse_bounds
from banachvi.linalg.multigrid.solver import Multigrid
from banachvi.operators.operator import Discretised
from banachvi.problems.residual import NaturalResidual, Residual
from banachvi.problems.run import Run
from banachvi.sets.multipliers import LinearSystem, Projection, project_linear
from banachvi.spaces.elliptic import Energy

_PLAINLY_UNSOLVED = 0.1
_latest: weakref.WeakKeyDictionary[Discretised, Linearisation] = weakref.WeakKeyDictionary()


class Linearisation:
    """The Jacobian at `origin`, with its multigrid levels. Collective.

    Attributes:
        matrix: None if the operator has no Jacobian there, or none with finite, explicit entries.
    """

    def __init__(self, run: Run, origin: Vector) -> None:
        space: Any = run.space
        self.origin = origin
        self.lower, self.upper = run.region.bounds.arrays(space.size)
        jacobian = run.operator.jacobian
        self.matrix: Multigrid | None = jacobian and space.levels.multigrid(jacobian(origin))
        self._face: Face | None = None
        self._newton: tuple[Vector, Projection] | None = None

    @staticmethod
    def at(run: Run, x: Vector) -> Linearisation:
        """The run's latest linearisation if that holds at `x`, else a new one."""
        known = _latest.pop(run.operator, None)
        if known is None or not (run.operator.affine or known.origin is x):
            del known  # one Jacobian in memory at a time
            known = Linearisation(run, x)
        _latest[run.operator] = known
        return known

    @staticmethod
    def latest(run: Run) -> Linearisation | None:
        return _latest.get(run.operator)

    def face(self, x: Vector, t: Vector) -> Face:
        """`x`, where the operator is `t`, split by the bounds."""
        assert self.matrix is not None
        if self._face is None or self._face.x is not x:
            self._face = Face(self.matrix, self.lower, self.upper, x, t)
        return self._face

    def newton_point(self, run: Run, x: Vector, t: Vector) -> Projection:
        """The solution of the linearised problem, on any set."""
        assert self.matrix is not None
        if self._newton is None or self._newton[0] is not x:
            multipliers = self._newton[1].multipliers if self._newton else None
            self._newton = x, solve_linearised(run, self.matrix, x, t, multipliers)
        return self._newton[1]


def solve_linearised(
    run: Run,
    matrix: Multigrid,
    x: Vector,
    t: Vector,
    multipliers: Vector | None,
    reduction: float = 0.0,
) -> Projection:
    """The solution on the run's set for the operator y -> t + matrix (y - x)."""
    region, b = run.region, matrix.apply(x) - t
    if multipliers is None:
        multipliers = _coarse_multipliers(matrix, b, region.bounds, region.linear)
    return region.project(_model(matrix, reduction), b, Projection(x, multipliers))


def _model(matrix: Multigrid, reduction: float = 0.0) -> Energy:
    model = Energy(matrix.apply, lambda: matrix, matrix.ranks, "Jacobian")
    model.reduction = reduction
    return model


def _coarse_multipliers(
    matrix: Multigrid, b: Vector, bounds: Bounds, linear: LinearSystem
) -> Vector:
    """The linear constraints' multipliers on the next coarser level; 0 if it has none."""
    if not linear or matrix.coarser is None:
        return np.zeros(len(linear))
    transfer, coarser = matrix.transfers[0], matrix.coarser
    bounds = Bounds(*coarse_bounds(transfer, *bounds.arrays(len(b))))
    b, rows = transfer.restrict(b), [transfer.restrict(row) for row in linear.rows]
    linear = dataclasses.replace(linear, rows=np.array(rows))
    guess = Projection(np.zeros(len(b)), _coarse_multipliers(coarser, b, bounds, linear))
    try:
        return project_linear(_model(coarser), b, bounds, linear, guess).multipliers
    except Breakdown:
        return guess.multipliers


def is_box(run: Run) -> bool:
    return not (run.region.linear or run.region.curved)


class _InH1(NaturalResidual):
    def _choose_metric(self, run: Run) -> Any:
        return run.space.hilbert.g


class CorrectionResidual(Residual):
    """||Newton's correction at x|| / max(||x||, scale) in H^1: an estimate of the relative error.

    On a box the correction is one V-cycle on the defect of the KKT conditions, which is as good
    as the defect's dual norm and weighs each part of the domain by its own stiffness. Where the
    Jacobian is missing or singular, the natural residual in H^1 stands in.
    """

    def __init__(self, run: Run, start: Vector, scale: float | None) -> None:
        self._run, self._space = run, run.space.hilbert
        self._natural = functools.cache(lambda: _InH1(run, start, scale))
        self._scale = 1e-4 * self._space.norm(start) if scale is None else scale
        self._scale_is_checked = scale is not None
        self._last_fresh, self._calls = math.inf, 0
        self._measured: tuple[Any, Any, float] = (None, None, math.nan)

    def estimate(self, x: Vector) -> float:
        """Reuses the last Jacobian until the residual has fallen tenfold, if that saves one."""
        old, self._calls = Linearisation.latest(self._run), self._calls + 1
        if self._calls == 1 and (rough := self._roughness(x)) > max(
            _PLAINLY_UNSOLVED, self._run.tol
        ):
            return rough
        if old is not None and old.origin is not x and not self._run.operator.affine:
            residual = self._with(old, x)
            if residual is not None and 0.1 < residual / self._last_fresh < 10:
                return residual
        residual = self._with(Linearisation.at(self._run, x), x)
        self._last_fresh = residual or math.inf
        return self._checked(self._natural().estimate(x), x) if residual is None else residual

    def measure(self, x: Vector) -> float:
        residual = self._with(Linearisation.at(self._run, x), x)
        return self._checked(self._natural().measure(x), x) if residual is None else residual

    def _roughness(self, x: Vector) -> float:
        """A start with kinks is plainly no solution, and not worth a V-cycle."""
        linearisation = Linearisation.at(self._run, x)
        if linearisation.matrix is None or not is_box(self._run):
            return 0.0
        face = linearisation.face(x, self._run.T(x))
        return face.relative(face.roughness)

    def _checked(self, residual: float, x: Vector) -> float:
        """The natural residual, raised if forces are out of balance."""
        self.multipliers = self._natural().multipliers
        return residual if self._run.region.curved else max(residual, self._imbalance(x) ** 2)

    def _imbalance(self, x: Vector) -> float:
        """The force that nothing holds, as a share of the load T(0).

        A body that is free to drift has no solution, yet far enough away its steps look small.
        """
        run, hilbert = self._run, self._space.g
        if not 0 < self._load < math.inf:
            return 0.0
        force = run.T(x) + self.multipliers @ run.region.linear.rows
        inner: Any = hilbert.hessian(x)
        free = run.region.bounds.inside(x)
        squared = abs(run.pair(force, inner.precondition(force * free, free)))
        return min(math.sqrt(squared) / self._load, 1.0)

    @functools.cached_property
    def _load(self) -> float:
        try:
            load = self._run.evaluate(np.zeros(self._space.size))
        except (ArithmeticError, ValueError):  # T need not be defined there
            return 0.0
        return math.sqrt(abs(self._run.pair(load, self._space.g.rough_inverse(load))))

    def _with(self, linearisation: Linearisation, x: Vector) -> float | None:
        if self._measured[0] is x and self._measured[1] is linearisation.origin:
            return self._measured[2]
        error = self._error(linearisation, x, self._run.T(x))
        if not math.isfinite(error):
            return None
        size = self._space.norm(x)
        if size < self._scale and not self._scale_is_checked:
            self._check_scale(linearisation)
        residual = error / max(size, self._scale, error) if error else 0.0
        self._measured = x, linearisation.origin, residual
        return residual

    def _error(self, linearisation: Linearisation, x: Vector, t: Vector) -> float:
        if linearisation.matrix is None:
            return math.nan
        try:
            if is_box(self._run):
                return self._space.norm(linearisation.face(x, t).rough_correction())
            point, self.multipliers = linearisation.newton_point(self._run, x, t)
        except Breakdown:
            return math.nan
        return self._space.norm(point - x)

    def _check_scale(self, linearisation: Linearisation) -> None:
        """The default scale is there to accept 0 as a solution: drop it if 0 is none."""
        self._scale_is_checked, multipliers = True, self.multipliers
        origin = np.zeros(self._space.size)
        try:
            error = self._error(linearisation, origin, self._run.evaluate(origin))
        except (ArithmeticError, ValueError):  # T need not be defined there
            error = 0.0
        self.multipliers = multipliers
        if not error <= 1e-10 * self._scale:
            self._scale = 0.0
