"""Sets given by many linear constraints."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from banachvi.errors import InputError
from banachvi.sets.convex_set import ConvexSet
from banachvi.sets.multipliers import LinearSystem
from banachvi.sets.region import Constraints
from banachvi.spaces.euclidean import Euclidean
from banachvi.spaces.space import Space, real_array


@dataclass(frozen=True, eq=False, repr=False)
class Polyhedron(ConvexSet):
    """A x <= b and A_eq x = b_eq. The multipliers of the inequalities come first.

    Args:
        A: A dense or SciPy sparse matrix, or None. On a mesh, a list of rows, each as for
            `HalfSpace`.
        b: A vector, or one number for all rows. An infinity is no limit.
        A_eq: As `A`.
        b_eq: As `b`.
    """

    A: Any = None
    b: Any = None
    A_eq: Any = None
    b_eq: Any = None

    def __post_init__(self) -> None:
        if (self.A is None) != (self.b is None) or (self.A_eq is None) != (self.b_eq is None):
            raise InputError("a Polyhedron needs A with b, and A_eq with b_eq")

    def __repr__(self) -> str:
        given = [name for name, value in vars(self).items() if value is not None]
        return f"Polyhedron({', '.join(given)})"

    def constraints(self, space: Space) -> Constraints:
        pairs = ((self.A, self.b, ""), (self.A_eq, self.b_eq, "_eq"))
        return Constraints(linear=tuple(_system(space, *p) for p in pairs if p[0] is not None))


def _system(space: Space, A: Any, b: Any, suffix: str) -> LinearSystem:
    rows = _rows(space, A, f"A{suffix} of a Polyhedron")
    count, limits = rows.shape[0], real_array(b, f"b{suffix} of a Polyhedron")
    if limits.shape not in ((), (count,), (count, 1)):
        raise InputError(f"b{suffix} has shape {limits.shape}, but A{suffix} has {count} rows")
    limits = np.broadcast_to(limits.ravel(), count)
    if np.isnan(limits).any():
        raise InputError(f"b{suffix} of a Polyhedron is NaN somewhere")
    idle = (limits == np.inf) & (not suffix)
    if not np.isfinite(limits[~idle]).all():
        raise InputError(f"the set is empty: no point can meet an infinite entry of b{suffix}")
    if idle.any():  # kept as 0 <= 1, so that each row keeps its multiplier
        rows = rows * ~idle[:, None]
    return LinearSystem(rows, np.where(idle, 1.0, limits), np.full(count, bool(suffix)))


def _rows(space: Space, A: Any, name: str) -> Any:
    rows: Any
    if not isinstance(space, Euclidean):
        listed = A.toarray() if hasattr(A, "toarray") else A
        if not isinstance(listed, list | tuple | np.ndarray):
            raise InputError(f"on a mesh {name} must be a list of linear forms or densities")
        functionals = [space.functional(row, f"a row of {name}") for row in listed]
        entries = rows = np.array(functionals).reshape(len(functionals), space.size)
    elif hasattr(A, "tocsr"):
        from scipy.sparse import csr_array

        rows = csr_array(A, copy=True)
        entries = rows.data = real_array(rows.data, name)
    else:
        entries = real_array(A, name)
        rows = np.atleast_2d(entries) if entries.size else np.zeros((0, space.size))
    if rows.ndim != 2 or rows.shape[1] != space.size:
        raise InputError(f"{name} has shape {rows.shape}, but {space!r} needs {space.size} columns")
    if space.ranks.any(~np.isfinite(entries)):
        raise InputError(f"{name} must be finite")
    return rows
