import numpy as np
import pytest
import scipy.optimize

import banachvi as bvi

METHODS = ["auto", "extragradient"]
TARGET = np.array([3.0, -0.5, 0.2, -2.0])


def shrink(z, amount):
    return np.sign(z) * np.maximum(np.abs(z) - amount, 0)


def nearest(phi, C=None, scale=1.0):
    return bvi.MixedVI(bvi.Euclidean(4), lambda x: scale * (x - TARGET), phi, C)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1e-10, 1, 1e10])
def test_l1_shrinks_to_exact_zeros(method, scale):
    x = bvi.solve(nearest(bvi.L1(scale), scale=scale), method).x
    assert x == pytest.approx([2, 0, 0, -1], abs=1e-7)
    assert x[1] == x[2] == 0


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "phi", [bvi.L1(), bvi.ConvexTerm(lambda x: abs(x).sum(), shrink)], ids=["L1", "prox"]
)
@pytest.mark.parametrize(
    ("C", "expected"),
    [
        (bvi.Box(-0.5, 1.5), [1.5, 0, 0, -0.5]),
        (bvi.Box(lower=0.25), [2, 0.25, 0.25, 0.25]),
        (bvi.Ball(1.0), np.array([2, 0, 0, -1]) / np.sqrt(5)),
        (bvi.Hyperplane(1.0, -1.0), shrink(TARGET - 5 / 6, 1)),
    ],
    ids=["box", "positive", "ball", "hyperplane"],
)
def test_terms_on_sets(method, phi, C, expected):
    assert bvi.solve(nearest(phi, C), method).x == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    "method", ["projected-gradient", "popov", "forward-reflected", "golden-ratio"]
)
def test_the_other_proximal_methods(method):
    x = bvi.solve(nearest(bvi.L1(), bvi.Box(upper=1.5)), method).x
    assert x == pytest.approx([1.5, 0, 0, -1], abs=1e-7)


def test_weights_and_center():
    phi = bvi.L1([0, 1, 1, 0.5], center=[0, 0, 1, 1])
    assert bvi.solve(nearest(phi)).x == pytest.approx([3, 0, 1, -1.5], abs=1e-7)


def test_a_term_too_weak_for_a_solution_fails():
    problem = bvi.MixedVI(bvi.Euclidean(1), lambda x: 0 * x - 2, bvi.L1())
    assert not bvi.solve(problem, check=False, max_iter=20).converged


def test_zero_is_accepted_as_a_solution():
    assert not bvi.solve(nearest(bvi.L1(5.0)), x0=1.0).x.any()


def test_a_term_that_does_not_separate():
    def prox(z, step):
        return z * max(1 - step / (np.linalg.norm(z) or 1), 0)

    x = bvi.solve(nearest(bvi.ConvexTerm(np.linalg.norm, prox), bvi.Box(lower=0.0))).x
    assert x == pytest.approx(prox(np.maximum(TARGET, 0), 1.0), abs=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_planted_solution_of_a_skew_problem(seed):
    rng = np.random.default_rng(seed)
    S = rng.normal(size=(12, 12))
    A = 0.3 * np.eye(12) + S - S.T
    x = rng.normal(size=12) * (rng.random(12) < 0.5)
    subgradient = np.where(x == 0, rng.uniform(-1, 1, 12), np.sign(x))
    T = bvi.AffineOperator(A, -A @ x - subgradient)
    assert bvi.solve(bvi.MixedVI(bvi.Euclidean(12), T, bvi.L1())).x == pytest.approx(x, abs=1e-6)


def test_lasso_in_a_metric_agrees_with_scipy():
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(20, 8)), rng.normal(size=20)
    # The dual of the lasso is a least-squares problem on a box.
    root = np.linalg.inv(np.linalg.cholesky(A.T @ A))
    dual = scipy.optimize.lsq_linear(root, root @ A.T @ b, bounds=(-2, 2), method="bvls").x
    expected = np.linalg.solve(A.T @ A, A.T @ b - dual)
    space = bvi.Euclidean(8, metric=A.T @ A + np.eye(8))
    problem = bvi.MixedVI(space, bvi.AffineOperator(A.T @ A, -A.T @ b), bvi.L1(2.0))
    for method in METHODS:
        assert bvi.solve(problem, method).x == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: bvi.solve(nearest(bvi.L1(-1.0))), "at least 0"),
        (lambda: bvi.solve(nearest(bvi.L1(np.nan))), "finite"),
        (lambda: nearest(abs), "L1 or a ConvexTerm"),
        (lambda: bvi.solve(nearest(bvi.L1()), "korpelevich"), "use active-orthant"),
        (lambda: bvi.solve(nearest(bvi.ConvexTerm(sum, lambda z, step: z[:2]))), "shape"),
        (lambda: bvi.solve(nearest(bvi.ConvexTerm(sum, shrink)), "active-orthant"), "needs an L1"),
    ],
)
def test_bad_input(attempt, cause):
    with pytest.raises(bvi.InputError, match=cause):
        attempt()
