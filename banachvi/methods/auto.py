"""The choice of a method and a geometry."""

from __future__ import annotations

from dataclasses import dataclass

from banachvi.errors import Breakdown
from banachvi.linalg.arrays import Vector
from banachvi.methods.extragradient import Extragradient
from banachvi.methods.korpelevich import KorpelevichCut
from banachvi.methods.method import Method, State
from banachvi.problems.run import Run

_PATIENCE = 40  # iterations in which a candidate must gain a digit


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """Starts with the likeliest method and geometry, and moves on when one makes no headway."""

    name = "auto"

    def start(self, run: Run, x: Vector) -> State:
        return self._begin(run, x, 0)

    def step(self, run: Run, state: State) -> State:
        if run.tally.residual < 0.1 * state.mark:
            state = State(**{**vars(state), "mark": run.tally.residual, "waited": 0})
        elif state.waited >= _PATIENCE * 2 ** (state.attempt // len(state.candidates)):
            state = self._begin(run, state.x, state.attempt + 1)
        for _ in state.candidates[1:]:
            try:
                return self._advance(state)
            except Breakdown:
                state = self._begin(run, state.x, state.attempt + 1)
        return self._advance(state)

    def describe(self, run: Run, state: State) -> tuple[str, str]:
        if not hasattr(state, "inner"):
            return super().describe(run, state)
        method, geometry = state.candidates[state.attempt % len(state.candidates)]
        return method.describe(geometry, state.inner)

    def _begin(self, run: Run, x: Vector, attempt: int) -> State:
        candidates = _candidates(run)
        method, geometry = candidates[attempt % len(candidates)]
        inner = method.start(geometry, x)
        mark = run.tally.residual
        return State(x, inner=inner, candidates=candidates, attempt=attempt, mark=mark, waited=0)

    def _advance(self, state: State) -> State:
        method, geometry = state.candidates[state.attempt % len(state.candidates)]
        inner = method.step(geometry, state.inner)
        return State(**{**vars(state), "x": inner.x, "inner": inner, "waited": state.waited + 1})


def _candidates(run: Run) -> list[tuple[Method, Run]]:
    geometries = [run]
    if not run.geometry_is_chosen and run.space.hilbert is not run.space:
        # An affine operator has one slope everywhere, as only a Hilbert geometry does.
        hilbert = run.in_geometry(run.space.hilbert.g)
        geometries = [hilbert, run] if run.operator.affine else [run, hilbert]
    return [(method, g) for method in (KorpelevichCut(), Extragradient()) for g in geometries]
