"""The checks that several methods make of their parameters and of a problem."""

from __future__ import annotations

from banachvi.errors import InputError, check_number
from banachvi.methods.method import Method
from banachvi.problems.run import Run


def check_positive(name: str, value: float | None) -> None:
    """Refuse an optional parameter that is given and not positive."""
    if value is not None:
        check_number(name, value, above=0)


def check_flag(name: str, value: bool) -> None:
    """Refuse a switch that is neither True nor False."""
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}")


def require_hilbert(method: Method, run: Run, instead: str = "extragradient") -> None:
    """Refuse a geometry that has no inner product."""
    if not run.g.quadratic:
        raise InputError(
            f"{method.name} needs an inner product, and the geometry is {run.g.label}: "
            f"use {instead}, or pass a space with p=2 as the geometry"
        )
