import math

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

import banachvi as bvi


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_array])
def test_lcp(kind):
    result = bvi.solve(bvi.LCP(kind([[2.0, 1.0], [1.0, 2.0]]), [-2, 3]))
    assert result.x == pytest.approx([1, 0], abs=1e-7)
    assert result.slack == pytest.approx([0, 4], abs=1e-7)


def test_an_lcp_with_no_solution_fails():
    assert not bvi.solve(bvi.LCP([[0.0]], [-1.0]), check=False, max_iter=30).converged


def test_ncp_and_mcp():
    def F(x):
        return x**3 + x - [10, -2, 10]

    assert bvi.solve(bvi.NCP(3, F)).x == pytest.approx([2, 0, 2], abs=1e-7)
    mixed = bvi.MCP(3, F, [0, None, 0], [None, None, 1], jacobian=lambda x: np.diag(3 * x**2 + 1))
    result = bvi.solve(mixed)
    assert result.x == pytest.approx([2, -1, 1], abs=1e-7)
    assert result.slack == pytest.approx([0, 0, -8], abs=1e-6)


def test_semidefinite_complementarity_finds_a_planted_pair():
    rng = np.random.default_rng(0)
    basis, A = (
        np.linalg.qr(rng.normal(size=(4, 4)))[0],
        2 * np.eye(4) + 0.4 * rng.normal(size=(4, 4)),
    )
    X, S = (basis @ np.diag(values) @ basis.T for values in ([2, 1, 0, 0], [0, 0, 3, 1]))
    problem = bvi.SemidefiniteCP(4, lambda Y: A @ (Y - X) + (Y - X) @ A.T + S)
    result = bvi.solve(problem, x0=np.eye(4))
    assert result.x == pytest.approx(X, abs=1e-6)
    assert result.slack == pytest.approx(S, abs=1e-6)


@pytest.mark.parametrize("gradient", [None, lambda x: np.log(x) + 1 + np.arange(4)])
def test_entropy_on_a_simplex_is_the_softmax(gradient):
    def f(x):
        return scipy.special.xlogy(x, x).sum() + np.arange(4) @ x

    result = bvi.solve(bvi.Minimization(4, f, bvi.Simplex(), gradient=gradient))
    weights = np.exp(-np.arange(4))
    assert result.x == pytest.approx(weights / weights.sum(), abs=1e-7)
    assert result.value == pytest.approx(-math.log(weights.sum()))


@pytest.mark.parametrize("length", [1e-6, 1, 1e6])
@pytest.mark.parametrize("height", [1e-10, 1e10])
def test_differences_in_any_units(length, height):
    def f(x):
        return height * (np.hypot(1, x / length - [1, 2]).sum() + 5)

    x = bvi.solve(bvi.Minimization(2, f), x0=0.5 * length).x
    assert x / length == pytest.approx([1, 2], abs=1e-7)


@pytest.mark.parametrize("x0", [0.0, 1.0])
def test_differences_accept_zero_as_a_minimiser(x0):
    result = bvi.solve(bvi.Minimization(2, lambda x: (np.exp(x) - x).sum()), x0=x0)
    assert result.x == pytest.approx([0, 0], abs=1e-10)


@pytest.mark.parametrize(
    "f",
    [lambda x: 1e12 + np.cosh(x[0] - 0.3), lambda x: np.cosh(np.float32(x[0] - 0.3))],
    ids=["offset", "float32"],
)
def test_differences_that_are_too_rough_are_no_success(f):
    with pytest.raises(bvi.ConvergenceError, match="give its gradient") as caught:
        bvi.solve(bvi.Minimization(1, f), x0=1.0)
    assert caught.value.result.x == pytest.approx([0.3], abs=0.05)


def test_a_matrix_game_has_the_value_of_its_linear_program():
    A = np.array([[0, 2, -1], [-1, 0, 3], [2, -2, 0.5]])
    program = scipy.optimize.linprog(
        [0, 0, 0, 1],
        np.c_[A.T, -np.ones(3)],
        np.zeros(3),
        [[1, 1, 1, 0]],
        [1],
        [(0, None)] * 3 + [(None, None)],
    )
    problem = bvi.SaddlePoint(
        (3, 3), lambda x, y: x @ A @ y, bvi.Simplex(), bvi.Simplex(), certify=True
    )
    result = bvi.solve(problem)
    assert result.value == pytest.approx(program.fun, abs=1e-7)
    assert result.strategies[0] == pytest.approx(program.x[:3], abs=1e-6)
    assert result.gains == pytest.approx([0, 0], abs=1e-6)


@pytest.mark.parametrize("gradient", [None, lambda x, y: (2 * x - y, [2 - x.sum()])])
def test_the_saddle_point_of_a_lagrangian(gradient):
    def L(x, y):
        return x @ x + y[0] * (2 - x.sum())

    result = bvi.solve(bvi.SaddlePoint((2, 1), L, Y=bvi.Box(lower=0.0), gradient=gradient))
    assert result.x == pytest.approx([1, 1, 2], abs=1e-7)
    assert result.value == pytest.approx(2)


def test_fixed_points():
    assert bvi.solve(bvi.FixedPoint(1, np.cos)).x == pytest.approx([0.7390851332151607], abs=1e-7)
    turn = bvi.FixedPoint(2, lambda x: [1 - x[1], x[0]], bvi.Box(0.0, 1.0))
    assert bvi.solve(turn).x == pytest.approx([0.5, 0.5], abs=1e-7)


def test_a_map_that_leaves_the_set_has_no_fixed_point():
    with pytest.raises(bvi.ConvergenceError, match="no fixed point"):
        bvi.solve(bvi.FixedPoint(1, lambda x: x + 1, bvi.Box(0.0, 1.0)))


def test_mathiesens_economy():
    result = bvi.solve(bvi.catalog.build("walrasian-economy").problem)
    assert result.activities == pytest.approx([3], abs=1e-6)
    assert result.prices == pytest.approx(np.array([6, 1, 5]) / 12, abs=1e-7)


def test_exchange_with_a_free_good():
    """Good 1 clears if p1 = p1 / 4 + p2 / 2; nobody wants good 3."""
    case = bvi.catalog.build(
        "walrasian-economy",
        endowments=[[1, 0, 1], [0, 1, 0]],
        shares=[[1, 3, 0], [1, 1, 0]],
        technology=[],
    )
    result = bvi.solve(case.problem)
    assert result.prices == pytest.approx([0.4, 0.6, 0], abs=1e-7)
    assert result.excess_supply == pytest.approx([0, 0, 1], abs=1e-6)


@pytest.mark.parametrize("technology", [[[1.0], [1.0]], lambda p: [[1.0], [1.0]]])
def test_costs_fix_the_level_of_prices(technology):
    economy = bvi.WalrasianEconomy([1.0], lambda p: 10 - p, technology, costs=[2, 3])
    assert bvi.solve(economy).x == pytest.approx([7, 0, 2], abs=1e-6)


def test_demand_that_breaks_walras_law_is_no_success():
    economy = bvi.WalrasianEconomy([1, 1], lambda p: 2 * p.sum() / p)
    with pytest.raises(bvi.ConvergenceError, match="Walras"):
        bvi.solve(economy)


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: bvi.LCP(np.eye(2), [1, 2, 3]), "shape"),
        (lambda: bvi.LCP(np.eye(2), [1, np.nan]), "finite"),
        (lambda: bvi.NCP(abs, 2), "space or a dimension"),
        (lambda: bvi.solve(bvi.SemidefiniteCP(2, np.trace)), r"not \(2, 2\)"),
        (lambda: bvi.solve(bvi.Minimization(2, lambda x: x)), "not one number"),
        (lambda: bvi.Minimization(2, "x**2"), "must be a callable"),
        (lambda: bvi.solve(bvi.FixedPoint(2, np.sum)), "G returned shape"),
        (lambda: bvi.SaddlePoint(2, np.dot), "dimensions"),
        (lambda: bvi.WalrasianEconomy([1, 1], np.sqrt, [[1, 2, 3]]), "technology has shape"),
        (lambda: bvi.WalrasianEconomy([1, 1], np.sum), "demand returned shape"),
    ],
)
def test_bad_input(attempt, cause):
    with pytest.raises(bvi.InputError, match=cause):
        attempt()
