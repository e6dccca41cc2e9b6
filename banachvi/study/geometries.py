"""Geometries by name, so that one choice serves every mesh of a study."""

from __future__ import annotations

import numbers
from typing import Any

from banachvi.display import described
from banachvi.errors import InputError, check_number, known_name
from banachvi.scripts import load_object, split_reference
from banachvi.spaces.bregman import Geometry
from banachvi.spaces.euclidean import Euclidean
from banachvi.spaces.space import Space

_LABELS = {"own": "own", "hilbert": "Hilbert", "lp": "L^p", "l2": "L^2", "euclidean": "Euclidean"}


def geometry_on(space: Space, choice: Any) -> Geometry | None:
    """The geometry for a name, an exponent, FILE.py:NAME or a geometry. Collective."""
    choice = _checked(choice)
    if choice is None or isinstance(choice, Geometry):
        return choice
    if choice in ("own", "hilbert"):
        return space if choice == "own" else space.hilbert
    if choice == "euclidean":
        return Euclidean(space.unknowns)
    if not hasattr(space, "V"):
        raise InputError(f"the geometry {geometry_label(choice)} needs a finite element space")
    from banachvi.spaces.lp import Lp

    p = {"lp": space.p, "l2": 2.0}.get(choice, choice)
    if not isinstance(space, Lp):
        return Lp(space.V, p)
    return space if p == space.p else space.hilbert if p == 2 else Lp(space.V, p, space.mass)


def geometry_label(choice: Any) -> str:
    """What tables call a choice of geometry. A bad one is an InputError."""
    choice = _checked(choice)
    if isinstance(choice, Geometry):
        return getattr(choice, "name", None) or described(choice)
    return "" if choice is None else _LABELS.get(choice) or f"L^{choice:g}"


def _checked(choice: Any) -> Any:
    if choice is None or isinstance(choice, Geometry):
        return choice
    if reference := split_reference(choice):
        found = load_object(*reference, Geometry, "geometry")
        return found() if isinstance(found, type) else found
    if isinstance(choice, numbers.Real):
        return check_number("the exponent of a geometry", choice, above=1)
    return known_name("geometry", choice, _LABELS)
