"""Compiled loops for long vectors, where NumPy's temporaries cost more than the arithmetic.

Importing this loads Numba and compiles them, or reads them from its cache.
"""

from __future__ import annotations

import numba
import numpy as np

from banachvi.linalg.arrays import Vector

_BLOCK = 128  # entries that stay in the first-level cache from one short loop to the next
_IN = numba.types.Array(numba.float64, 1, "C", readonly=True)
_ROWS = numba.types.Array(numba.float64, 2, "C", readonly=True)
_OUT = numba.float64[::1]
# Sums may be reordered, so that they vectorise; NaN and infinities keep their meaning.
_OPTIONS = {"cache": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}


@numba.njit((_IN, _IN), **_OPTIONS)
def weighted_square(weights: Vector, x: Vector) -> float:
    """The sum of w x^2."""
    total = 0.0
    for i in range(x.size):
        total += weights[i] * x[i] * x[i]
    return total


@numba.njit((_IN, _IN, _IN), **_OPTIONS)
def weighted_square_of_difference(weights: Vector, x: Vector, y: Vector) -> float:
    """The sum of w (x - y)^2."""
    total = 0.0
    for i in range(x.size):
        total += weights[i] * (x[i] - y[i]) ** 2
    return total


@numba.njit((_IN, _IN, numba.float64, _IN, _OUT), **_OPTIONS)
def pulled(weights: Vector, x: Vector, step: float, direction: Vector, out: Vector) -> None:
    """out = w x - step direction."""
    for i in range(x.size):
        out[i] = weights[i] * x[i] - step * direction[i]


@numba.njit((_IN, _IN, _IN, _IN, _ROWS, _IN, _OUT), **_OPTIONS)
def clipped_step(
    weights: Vector,
    xi: Vector,
    lower: Vector,
    upper: Vector,
    rows: Vector,
    multipliers: Vector,
    out: Vector,
) -> tuple[Vector, Vector, Vector]:
    """out = (xi - multipliers @ rows) / w, clipped; an empty bound is none.

    Returns rows @ out, |rows| @ |out|, and rows @ rows.T / w over the entries not clipped.
    """
    count = rows.shape[0]
    values, sizes, gram = np.zeros(count), np.zeros(count), np.zeros((count, count))
    free = np.empty(_BLOCK)
    for first in range(0, xi.size, _BLOCK):
        part = slice(first, first + _BLOCK)
        y, w, source = out[part], weights[part], xi[part]
        low, high = lower[part], upper[part]
        for i in range(y.size):
            y[i] = source[i]
        for k in range(count):
            row, multiplier = rows[k, part], multipliers[k]
            for i in range(y.size):
                y[i] -= multiplier * row[i]
        for i in range(y.size):
            free[i] = 1.0 / w[i]
            y[i] *= free[i]
        for i in range(low.size):
            free[i] = 0.0 if y[i] <= low[i] else free[i]
            y[i] = low[i] if y[i] <= low[i] else y[i]
        for i in range(high.size):
            free[i] = 0.0 if y[i] >= high[i] else free[i]
            y[i] = high[i] if y[i] >= high[i] else y[i]
        for k in range(count):
            row, value, size = rows[k, part], 0.0, 0.0
            for i in range(y.size):
                value += row[i] * y[i]
                size += abs(row[i] * y[i])
            values[k] += value
            sizes[k] += size
            for j in range(k + 1):
                other, product = rows[j, part], 0.0
                for i in range(y.size):
                    product += row[i] * other[i] * free[i]
                gram[k, j] += product
                gram[j, k] = gram[k, j]
    return values, sizes, gram
