"""The classic problems as plain complementarity problems, for any Python with NumPy."""

import numpy as np


def kojima_shindo(x):
    a, b, c, d = x
    squares = np.array([[3, 2, 2], [2, 0, 1], [3, 1, 2], [1, 0, 3]]) @ [a * a, a * b, b * b]
    return squares + np.array(
        [c + 3 * d - 6, a + 10 * c + 2 * d - 2, 2 * c + 9 * d - 9, 2 * c + 3 * d - 3]
    )


def mathiesen(x):
    y, p1, p2, p3 = x
    income = 5 * p2 + 3 * p3
    return np.array([p2 + p3 - p1, y - 0.9 * income / p1, 5 - y - 0.1 * income / p2, 3 - y])


def with_multipliers(M, q, A, b):
    """The KKT conditions of an affine VI on x >= 0, A x <= b."""
    A = np.array(A)
    matrix, offset = np.block([[np.array(M), A.T], [-A, np.zeros((len(b), len(b)))]]), np.r_[q, b]
    return (lambda z: matrix @ z + offset), [np.zeros(offset.size)]


def murty(n):
    M = np.eye(n) + np.triu(np.full((n, n), 2.0), 1)
    return (lambda x: M @ x - 1), [np.zeros(n)]


CORNERS = [(0, 0, 0, 0), (1, 1, 1, 1), (1, 0, 1, 0), (1, 0, 0, 0), (0, 1, 1, 0), (0, 1, 0, 1)]
PROBLEMS = {
    "Kojima-Shindo": (kojima_shindo, [*CORNERS, (100, 100, 100, 100), (1.25, 0, 0, 0.5)]),
    "Billups": (lambda x: (x - 1) ** 2 - 1.01, [(0,)]),
    "Murty, n = 8": murty(8),
    "Murty, n = 256": murty(256),
    "Mathiesen": (mathiesen, [(1, 1, 1, 1)]),
    "river basin": with_multipliers(
        0.01 + np.diag([0.03, 0.11, 0.03]),
        [-2.9, -2.88, -2.85],
        [[3.25, 1.25, 4.125], [2.2915, 1.5625, 2.8125]],
        [100, 100],
    ),
    "Harker": with_multipliers(
        [[2, 8 / 3], [1.25, 2]], [-34, -24.25], [[1, 0], [0, 1], [1, 1]], [10, 10, 15]
    ),
}
