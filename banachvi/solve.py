"""The one loop: stopping, history, progress and callbacks."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from banachvi import methods
from banachvi.errors import (
    Breakdown,
    ConvergenceError,
    InputError,
    NonFinite,
    check_integer,
    check_number,
)
from banachvi.linalg.arrays import EPS, Vector
from banachvi.methods.method import Method, State
from banachvi.problems.result import Result, Status
from banachvi.problems.run import Run
from banachvi.problems.vi import VI
from banachvi.progress import Iterate, progress_bar
from banachvi.spaces.bregman import Geometry

type Callback = Callable[[Iterate], object]

_ADVICE = {
    "max_iterations": "raise max_iter, or try another method or geometry",
    "time_limit": "raise time_limit, or go on from x0=result.x",
    "stalled": "loosen tol, give a scale if the solution is near 0, or try another method",
    "diverged": "the problem may have no solution, or the step may be too long",
    "non_finite": "start from an x0 where the operator is defined, or shrink the set to there",
    "interrupted": "go on from x0=result.x",
}
_HISTORY = ("iteration", "residual", "evaluations", "projections", "seconds")
_STALL_WINDOW = 100
_BLOW_UP = 1e20


def solve(
    problem: VI,
    method: str | Method = "auto",
    *,
    x0: Any = None,
    tol: float = 1e-8,
    scale: float | None = None,
    max_iter: int = 10_000,
    geometry: Geometry | None = None,
    check: bool = True,
    time_limit: float | None = None,
    callback: Callback | Sequence[Callback] | None = None,
    progress: bool = False,
) -> Result:
    """Solve a variational inequality. Collective over the ranks of the problem's mesh.

    Args:
        problem: A `VI`, or a problem that extends it.
        method: A name from `methods.names()`, or an instance such as `methods.Korpelevich()`.
        x0: The start, which is projected onto the set. By default the problem's own, else 0.
        tol: The bound on the residual, which estimates the error relative to max(||x||, scale).
        scale: The norm below which x counts as small. By default 1e-4 ||x0|| if 0 solves the
            problem, and 0 if not.
        max_iter: The most iterations to make.
        geometry: Another space on the same coefficients, or a Bregman function. It changes the
            path only: the set and the residual keep the problem's space.
        check: Whether to raise if the run does not converge.
        time_limit: The seconds after which no further iteration begins.
        callback: One or several functions of an `Iterate`, called on every rank at the start and
            after each iteration. Returning True on any rank ends the run as "interrupted".
        progress: Whether rank 0 shows a progress bar on stderr.

    Raises:
        InputError: For bad input, an empty set, or a method that does not apply.
        ConvergenceError: If `check` is set and the run ends before the residual meets `tol`.
    """
    if not isinstance(problem, VI):
        raise InputError(f"the problem must be a VI, not {type(problem).__name__}")
    method = methods.lookup(method)
    if isinstance(method, methods.Auto):
        method = methods.lookup(problem.default_method)
    tol = check_number("tol", tol, at_least=0)
    scale = None if scale is None else check_number("scale", scale, at_least=0)
    max_iter = check_integer("max_iter", max_iter)
    seconds = math.inf if time_limit is None else check_number("time_limit", time_limit, at_least=0)
    callbacks = list(callback) if isinstance(callback, Sequence) else [callback] if callback else []
    if not all(map(callable, callbacks)):
        raise InputError("callback must be a function, or a list of them")

    began = time.perf_counter()
    with contextlib.ExitStack() as stack:
        stack.enter_context(np.errstate(all="ignore"))  # what is not finite is reported instead
        run = _prepare(problem, method, geometry, tol)
        loop = _Loop(run, method, x0, scale, callbacks, time.perf_counter() - began)
        if progress and problem.space.ranks.rank == 0:
            loop.show = stack.enter_context(progress_bar(method.describe(run, loop.state)[0], tol))
        result = problem.finish(loop.result(*loop.iterate(max_iter, seconds)), run)
    if check and not result.converged:
        raise ConvergenceError(result.message, result)
    return result


def _prepare(problem: VI, method: Method, geometry: Geometry | None, tol: float) -> Run:
    if not (geometry is None or isinstance(geometry, Geometry)):
        raise InputError(f"geometry must be a space or a Bregman function, not {geometry!r}")
    if method.kind != problem.kind:
        able = [name for name in methods.names() if methods.lookup(name).kind == problem.kind]
        raise InputError(
            f"{type(method).__name__} solves a {method.kind}, and this is a {problem.kind}: "
            f"use {' or '.join(able[:3])}"
        )
    run = problem.discretise()
    run.tol, run.solve = tol, solve
    if geometry is not None:
        run = run.in_geometry(geometry.on(problem.space))
        run.geometry_is_chosen = True
    method.check(run)
    return run


class _Loop:
    """One run of a method. Every decision rests on reduced values, so all ranks make it alike."""

    def __init__(
        self,
        run: Run,
        method: Method,
        x0: Any,
        scale: float | None,
        callbacks: list[Callback],
        setup_seconds: float,
    ) -> None:
        self.began, self.setup_seconds = time.perf_counter(), setup_seconds
        self.run, self.method, self.callbacks, self.ranks = run, method, callbacks, run.space.ranks
        self.show: Callable[[int, float], None] | None = None
        self.state = State(run.starting_point(x0, method))
        self.residual = run.problem.residual(run, self.state.x, scale)
        self.rows: list[tuple[float, ...]] = []
        self.landmark = self.state.x
        self.first_size = 0.0

    def iterate(self, max_iter: int, time_limit: float) -> tuple[Status, str]:
        """Step until something ends the run; returns the status and its cause."""
        try:
            self._accept(self.state)
            while self.run.tally.residual > self.run.tol:
                iteration = len(self.rows) - 1
                if self._report():
                    return "interrupted", "a callback asked to stop"
                if iteration >= max_iter:
                    return "max_iterations", "the limit on iterations was reached"
                if time_limit < math.inf and self.ranks.any(self._seconds() >= time_limit):
                    return "time_limit", "the time limit was reached"
                if iteration == 0:
                    self.state = self.method.start(self.run, self.state.x)
                elif iteration % _STALL_WINDOW == 0 and self._has_stalled():
                    return "stalled", "the iterates no longer move"
                state = self.method.step(self.run, self.state)
                if self._has_blown_up(state.x):
                    return "diverged", "the iterates grow without bound"
                self._accept(state)
            self._report()
        except Breakdown as error:
            return cast(Status, error.status), str(error)
        except KeyboardInterrupt:
            return "interrupted", "the run was interrupted"
        return "converged", ""

    def result(self, status: Status, cause: str) -> Result:
        tally = self.run.tally
        if not self.rows:
            tally.residual = math.nan
            self.rows.append(self._row())
        elif status != "converged":
            with contextlib.suppress(Breakdown):
                tally.residual = self.residual.measure(self.state.x)
            status = "converged" if tally.residual <= self.run.tol else status
            self.rows.pop()
            self.rows.append(self._row())
        name, geometry = self.method.describe(self.run, self.state)
        iterations = len(self.rows) - 1
        message = f"{name} ended as {status} after {iterations} iterations"
        message += f" with residual {tally.residual:.2g} (tol {self.run.tol:g})"
        if status != "converged":
            message += f": {cause}; {_ADVICE[status]}"
        columns = zip(_HISTORY, zip(*self.rows, strict=True), strict=True)
        x = self.run.space.export(self.state.x)
        setup_seconds, seconds = self.ranks.max(np.array([self.setup_seconds, self._seconds()]))
        return Result(
            x=x,
            status=status,
            message=message,
            residual=float(tally.residual),
            iterations=iterations,
            evaluations=tally.evaluations,
            projections=tally.projections,
            method=name,
            geometry=geometry,
            setup_seconds=float(setup_seconds),
            seconds=float(seconds),
            history={key: np.array(column) for key, column in columns},
            multipliers=self.residual.multipliers,
            problem=self.run.problem,
        )

    def _accept(self, state: State) -> None:
        """Make `state` the current one, unless its residual cannot be had."""
        residual = self.residual.estimate(state.x)
        if residual <= self.run.tol:
            residual = self.residual.measure(state.x)
        if math.isnan(residual):
            raise NonFinite("the residual is not a number")
        self.state, self.run.tally.residual = state, residual
        self.rows.append(self._row())

    def _row(self) -> tuple[float, ...]:
        tally = self.run.tally
        return len(self.rows), tally.residual, tally.evaluations, tally.projections, self._seconds()

    def _report(self) -> bool:
        """Tell the bar and the callbacks; returns whether one of them asks to stop."""
        iteration, residual = len(self.rows) - 1, self.run.tally.residual
        if self.show:
            self.show(iteration, residual)
        if not self.callbacks:
            return False
        with self.ranks.together():
            iterate = Iterate(iteration, self.state.x.copy(), residual, self._seconds())
            answers = [callback(iterate) for callback in self.callbacks]
        return self.ranks.any(any(answer is True or answer is np.True_ for answer in answers))

    def _has_stalled(self) -> bool:
        x, landmark, self.landmark = self.state.x, self.landmark, self.state.x
        return self.ranks.largest(x - landmark) <= 100 * EPS * self.ranks.largest(x)

    def _has_blown_up(self, x: Vector) -> bool:
        size = math.sqrt(self.ranks.dot(x, x))
        if math.isnan(size):
            raise NonFinite("an iterate is not a number")
        self.first_size = self.first_size or max(size, self.ranks.largest(self.state.x), 1.0)
        return not size < _BLOW_UP * self.first_size

    def _seconds(self) -> float:
        return time.perf_counter() - self.began
