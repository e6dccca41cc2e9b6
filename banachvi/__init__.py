"""Variational inequalities in function spaces: find x in C with <T(x), y - x> >= 0 on C."""

import lazy_loader

# Bound now, or the module of the same name would take its place.
from banachvi.solve import solve as solve

__version__ = "0.1.0"

# The rest load on first use, so that a solve in R^n starts neither MPI nor DOLFINx.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
