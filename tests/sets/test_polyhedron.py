import numpy as np
import pytest
import scipy.sparse

import banachvi as bvi


def planted(rng, A, equalities):
    """A polyhedron, a point outside it, and its projection, from the KKT conditions."""
    m, n = A.shape
    y = np.maximum(rng.normal(size=n), 0)
    binding = (np.arange(m) < equalities) | (rng.random(m) < 0.3)
    b = A @ y + ~binding * rng.random(m)
    x = y + (binding * rng.random(m)) @ A - (y == 0) * rng.random(n)
    C = bvi.Polyhedron(A[equalities:], b[equalities:], A[:equalities], b[:equalities])
    return C & bvi.Box(lower=0), x, y


@pytest.mark.parametrize(("m", "n"), [(3, 5), (40, 10), (60, 100), (5, 400), (30, 400)])
def test_dense_projection(m, n):
    rng = np.random.default_rng(m)
    C, x, y = planted(rng, rng.normal(size=(m, n)), 2)
    np.testing.assert_allclose(C.project(bvi.Euclidean(n), x), y, atol=1e-12)


def test_sparse_projection():
    rng = np.random.default_rng(0)
    A = scipy.sparse.diags_array(rng.normal(size=(3, 2000)), offsets=[0, 1, 7], shape=(2000, 3000))
    C, x, y = planted(rng, A.tocsr(), 100)
    np.testing.assert_allclose(C.project(bvi.Euclidean(3000), x), y, atol=1e-11)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_solve_in_any_units_with_repeated_and_idle_rows(unit):
    A = [[1, 1], [1e6, 1e6], [1, -1], [0, 1]]
    C = bvi.Polyhedron(A, unit * np.array([1, 1e6, 0, np.inf]))
    problem = bvi.VI(bvi.Euclidean(2), lambda x: x - unit * np.array([3, 1]), C)
    result = bvi.solve(problem, "extragradient", tol=1e-12)
    np.testing.assert_allclose(result.x, [unit / 2, unit / 2], rtol=1e-11)
    np.testing.assert_allclose(result.multipliers @ A, unit * np.array([2.5, 0.5]), rtol=1e-9)


def test_projection_in_a_metric_and_with_a_ball():
    C = bvi.Polyhedron([[1, 0], [0, 1]], [0, 5])
    np.testing.assert_allclose(C.project(bvi.Euclidean(2, [[2, 1], [1, 1]]), [1, 0]), [0, 1])
    np.testing.assert_allclose((C & bvi.Ball(1)).project(bvi.Euclidean(2), [1, 3]), [0, 1])


@pytest.mark.parametrize("n", [2, 400])
def test_an_empty_polyhedron(n):
    A = scipy.sparse.vstack([scipy.sparse.eye(n), -np.ones((1, n))])
    with pytest.raises(bvi.InputError, match="empty"):
        bvi.Polyhedron(A, np.r_[np.ones(n), -n - 1e-3]).project(bvi.Euclidean(n), 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, 2, 3]], [1]), "2 columns"),
        (([[1, 2]], [1, 2]), "1 rows"),
        (([[1, np.nan]], [1]), "finite"),
        (([[1, 2]], [np.nan]), "NaN"),
        (([[1, 2]], None), "A with b"),
        (([[0, 0], [1, 1]], [-1, 1]), "empty"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(bvi.InputError, match=message):
        bvi.Polyhedron(*arguments).project(bvi.Euclidean(2), 0)
