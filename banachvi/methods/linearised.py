"""The scheme (2.2) of Singh (2010): each step solves the problem for T(x) + A(x) (. - x)."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

from banachvi.errors import Breakdown
from banachvi.linalg.arrays import Vector
from banachvi.methods.extragradient import Extragradient
from banachvi.methods.method import Method, State
from banachvi.methods.requirements import check_flag
from banachvi.methods.steps import initial_step
from banachvi.methods.subproblem import check_inner, solve_subproblem
from banachvi.operators.matrices import multiplier
from banachvi.operators.operator import Discretised
from banachvi.problems.run import Run

_WINDOW = 20  # of residuals, the largest of which a full step must beat
_LONGEST_REST = 50


@dataclass(frozen=True, kw_only=True)
class Linearised(Method):
    """A method that a choice of A makes. All converge only locally, and some not always there.

    Args:
        safeguard: Shorten a step that does not lower the natural residual, and if that fails
            take extragradient steps, so that the method converges for any monotone T.
        inner: The method for the subproblems.
    """

    safeguard: bool = True
    inner: str | Method = "auto"

    def __post_init__(self) -> None:
        check_flag("safeguard", self.safeguard)
        check_inner("inner", self.inner)

    @abstractmethod
    def matrix(self, run: Run, state: State) -> Any:
        """A(x). `state.A` is the last one, or None after a failure."""

    def subproblem(self, run: Run, x: Vector, A: Any) -> tuple[Vector, bool]:
        """The solution for T(x) + A (. - x), and whether it was found."""
        Tx, times = run.T(x), multiplier(A)
        model = Discretised(lambda y: Tx + times(y - x), lambda y: A, affine=True)
        tol = 0.1 * run.tol if run.operator.affine else 1e-4 * run.tally.residual
        return solve_subproblem(run, model, x, self.inner, tol=tol, max_iter=200)

    def start(self, run: Run, x: Vector) -> State:
        if not self.safeguard:
            return State(x, A=None)
        tau = initial_step(run, x)
        merits = (3 * _merit(run, x, tau),)
        return State(x, A=None, tau=tau, merit_step=tau, merits=merits, failures=0, rest=0)

    def step(self, run: Run, state: State) -> State:
        if self.safeguard:
            return self._guarded_step(run, state)
        A = self.matrix(run, state)
        y, solved = self.subproblem(run, state.x, A)
        if not solved:
            raise Breakdown("the inner method did not solve the linearised problem")
        return State(y, A=A, last=(state.x, run.T(state.x)))

    def _guarded_step(self, run: Run, state: State) -> State:
        if state.rest == 0:
            if moved := self._damped_step(run, state):
                return moved
            failures = state.failures + 1
            state = _changed(state, failures=failures, rest=min(failures**2, _LONGEST_REST))
        moved = Extragradient().step(run, state)
        best = min(*state.merits, _merit(run, moved.x, state.merit_step))
        return _changed(state, **vars(moved), A=None, merits=(best,), rest=state.rest - 1)

    def _damped_step(self, run: Run, state: State) -> State | None:
        x, merits = state.x, state.merits
        try:
            A, last = self.matrix(run, state), (x, run.T(x))
            y, _ = self.subproblem(run, x, A)
        except Breakdown:
            return None
        for length in (1.0, 0.5, 0.25, 0.125):
            trial = y if length == 1 else x + length * (y - x)
            try:
                merit = _merit(run, trial, state.merit_step)
            except Breakdown:
                continue
            # Until a full step fails, the residual may rise for a while, as that of SOR does.
            if length == 1 and not state.failures and merit <= 0.97 * max(merits):
                return _changed(state, x=trial, A=A, last=last, merits=(*merits, merit)[-_WINDOW:])
            if merit <= (0.97 if length == 1 else 0.9) * min(merits):
                return _changed(state, x=trial, A=A, last=last, merits=(merit,), failures=1)
        return None


def _changed(state: State, **changes: Any) -> State:
    return State(**{**vars(state), **changes})


def _merit(run: Run, x: Vector, tau: float) -> float:
    """The natural residual for a fixed step."""
    return run.g.bregman(run.descend(x, run.T(x), tau), x) ** 0.5
