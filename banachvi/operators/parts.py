"""The parts of a Jacobian of any kind that splitting methods use. Every function is collective."""

from __future__ import annotations

from typing import Any

import numpy as np

from banachvi.operators.matrices import is_petsc, matrix_free, multiplier
from banachvi.spaces.space import Space


def has_entries(matrix: Any) -> bool:
    """Whether `matrix` stores its entries; if not, finding them takes a product for each column."""
    return not hasattr(matrix, "matvec")


def own_block(matrix: Any, space: Space) -> Any:
    """The rows and columns that this rank owns, dense or sparse."""
    from scipy import sparse

    if is_petsc(matrix):
        starts, columns, values = matrix.getValuesCSR()
        rows = sparse.csr_array((values, columns, starts), shape=(space.size, space.unknowns))
    elif has_entries(matrix):
        return matrix
    else:
        rows = _probed_rows(matrix, space)
    return rows[:, _owned(space)]


def strictly_lower(block: Any) -> Any:
    """What lies below the diagonal of a dense or sparse matrix."""
    from scipy import sparse

    return np.tril(block, -1) if isinstance(block, np.ndarray) else sparse.tril(block, -1, "csr")


def plus_diagonal(block: Any, diagonal: Any) -> Any:
    """A dense or sparse matrix plus a diagonal one."""
    from scipy import sparse

    if isinstance(block, np.ndarray):
        return block + np.diag(diagonal)
    return (block + sparse.diags_array(diagonal)).tocsr()


def symmetric_part(matrix: Any, space: Space) -> Any:
    """Half of `matrix` plus its transpose."""
    from scipy import sparse

    if is_petsc(matrix):
        result = matrix.copy().transpose()
        result.axpy(1.0, matrix)
        result.scale(0.5)
        return result
    if has_entries(matrix):
        return 0.5 * (matrix + matrix.T)
    ranks = space.ranks
    whole = sparse.vstack(ranks.gather(_probed_rows(matrix, space)), format="csr")
    rows = (0.5 * (whole + whole.T)).tocsr()[_owned(space)]
    if ranks.size == 1:
        return rows
    return matrix_free(lambda v: rows @ np.concatenate(ranks.gather(v)), space.size)


def _owned(space: Space) -> slice:
    first = int(space.ranks.sum_before(space.size))
    return slice(first, first + space.size)


def _probed_rows(matrix: Any, space: Space) -> Any:
    from scipy import sparse

    times, owned = multiplier(matrix), np.arange(space.unknowns)[_owned(space)]
    return sparse.csr_array(np.array([times(1.0 * (owned == j)) for j in range(space.unknowns)]).T)
