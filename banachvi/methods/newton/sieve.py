"""Which of a Newton method's points are shown to the stopping test."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from banachvi.errors import Breakdown
from banachvi.linalg.arrays import Vector

_VISIBLE = 1e-4
_SOLVED, _ROUNDING = 1e-8, 1e-14
_MOST_EXTRA_STEPS = 6


class Candidate(NamedTuple):
    """A point, its defect relative to its own norm, and the same in the units of the start."""

    x: Vector
    relative: float = math.inf
    absolute: float = math.inf


def sieved(candidates: Iterator[Candidate]) -> Iterator[Vector]:
    """The points that are plainly not solutions yet, and those that are solved in every entry.

    The stopping test is relative to ||x||. It cannot see an error in an entry that is far smaller
    than the rest, be it by its units or because the rest are running off to infinity.
    """
    held, last, extra = None, math.inf, 0
    try:
        for x, relative, absolute in candidates:
            held = None
            is_improving = _ROUNDING < absolute < 0.5 * last and extra < _MOST_EXTRA_STEPS
            if relative > _VISIBLE or (absolute <= _SOLVED and not is_improving):
                extra = 0
                yield x
            elif absolute <= _SOLVED:
                held, extra = x, extra + 1
            last = absolute
    except Breakdown:
        if held is not None:
            yield held
        raise
