"""Variational inequalities in function spaces: find x in C with <T(x), y - x> >= 0 on C."""

import pkgutil
from typing import Any

from banachvi import methods
from banachvi._names import EXPORTS
from banachvi.errors import ConvergenceError, InputError
from banachvi.solve import solve

__version__ = "0.1.0"
__all__ = ["ConvergenceError", "InputError", "methods", "solve"]


def __getattr__(name: str) -> Any:
    """Load a name on first use, so that a solve in R^n starts neither MPI nor DOLFINx."""
    if name not in EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = pkgutil.resolve_name(EXPORTS[name])
    return globals()[name]
