"""The choice of a method and a geometry."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from banachvi.methods.extragradient import Extragradient
from banachvi.methods.korpelevich import KorpelevichCut
from banachvi.methods.newton import Newton
from banachvi.methods.relay import Leg, Origin, Relay
from banachvi.problems.run import Run

_PATIENCE = 40  # iterations in which a first-order method must gain a digit, in its first turn


@dataclass(frozen=True, kw_only=True)
class Auto(Relay):
    """Newton's method, then projection methods in each likely geometry, while one makes headway."""

    name = "auto"

    def legs(self, run: Run) -> Iterator[Leg]:
        # Newton's steps hardly depend on a geometry, so one that was asked for comes first.
        # Without a Jacobian it has no multigrid, which a Sobolev geometry does have.
        is_elliptic = run.space.levels is not None and run.operator.jacobian is None
        if not (run.geometry_is_chosen or is_elliptic):
            yield from Newton().legs(run)
        origin: Origin = "near" if run.space.ranks.comm is None else "best"
        for turn in itertools.count():
            for method in (KorpelevichCut(), Extragradient()):
                for geometry in _geometries(run):
                    yield Leg(method, geometry, origin, _PATIENCE * 2**turn)
                    origin = "last"
            if turn < 4:
                yield next(Newton().legs(run))._replace(origin="last")


def _geometries(run: Run) -> list[Run]:
    if run.geometry_is_chosen or run.space.hilbert is run.space:
        return [run]
    hilbert = run.in_geometry(run.space.hilbert.g)
    return [hilbert, run] if run.operator.affine else [run, hilbert]
