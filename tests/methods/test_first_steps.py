"""The first iterates of each method, against its formulas written out in NumPy."""

import itertools

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.optimize import brentq, fsolve

import banachvi as bvi
from banachvi import methods

A = np.array([[3.0, 1, 0.5], [-0.5, 2, 0.5], [0.25, -1, 4]])
B = np.array([-5.0, 1.5, -1])
G = np.array([[2.0, 0.5, 0], [0.5, 1, 0.25], [0, 0.25, 3]])
X0 = np.array([0.5, 0.25, 0.75])
AXES = np.array([1.0, 2, 1])
STEPS = 4


def F(x):
    return A @ x + x**3 + B


def dF(x):
    return A + np.diag(3 * x**2)


def P(x):
    return np.clip(x, 0, 1)


def c(x):
    return AXES @ x**2 - 1


def dc(x):
    return 2 * AXES * x


BOX = bvi.VI(bvi.Euclidean(3), bvi.Operator(F, dF), bvi.Box(0, 1), x0=X0)
WIDE = bvi.VI(bvi.Euclidean(3), bvi.Operator(F, dF), bvi.Box(0, 2), x0=X0)
ELLIPSOID = bvi.VI(bvi.Euclidean(3), F, bvi.LevelSet(c, dc), x0=X0)


def follows(method, formula, problem=BOX, steps=STEPS, atol=1e-12, **options):
    seen = []
    bvi.solve(
        problem,
        method,
        tol=1e-13,
        max_iter=steps,
        check=False,
        callback=lambda iterate: seen.append(iterate.x),
        **options,
    )
    assert_allclose(seen[1:], list(itertools.islice(formula, steps)), rtol=0, atol=atol)


def iterating(step, x=X0):
    for k in itertools.count():
        x = step(x, k)
        yield x


def affine_solution(M, q, upper=1.0):
    """Of the problem for M y + q on a box, by trying every face."""
    for face in itertools.product([0.0, upper, np.nan], repeat=3):
        y, free = np.nan_to_num(face), np.isnan(face)
        y[free] = np.linalg.solve(M[free][:, free], -(M @ y + q)[free])
        if norm(y - np.clip(y - M @ y - q, 0, upper)) < 1e-12:
            return y
    raise AssertionError("no face holds a solution")


def onto_half_space(p, normal, limit, metric=None):
    direction = normal if metric is None else np.linalg.solve(metric, normal)
    return p - max(normal @ p - limit, 0) / (normal @ direction) * direction


def onto_tangent(p, w, metric=None):
    return onto_half_space(p, dc(w), dc(w) @ w - c(w), metric)


def test_projected_gradient():
    follows(methods.ProjectedGradient(tau=0.1), iterating(lambda x, k: P(x - 0.1 * F(x))))


def test_projected_gradient_with_a_skewed_metric():
    formula = iterating(lambda x, k: affine_solution(G, 0.3 * F(x) - G @ x))
    follows(methods.ProjectedGradient(tau=0.3), formula, geometry=bvi.Euclidean(3, metric=G))


def test_alber():
    formula = iterating(lambda x, k: P(x - 0.2 / (k + 1) * F(x)))
    follows(methods.Alber(steps=lambda k: 0.2 / (k + 1)), formula)


def test_alber_with_the_normalised_duality_map_of_l3():
    from mpi4py import MPI

    from dolfinx import fem, mesh

    def J(x, p):
        return (np.mean(abs(x) ** p) ** (1 / p)) ** (2 - p) * abs(x) ** (p - 1) * np.sign(x)

    V = fem.functionspace(mesh.create_unit_interval(MPI.COMM_SELF, 3), ("DG", 0))
    problem = bvi.VI(bvi.Lp(V, 3), bvi.Operator(F, returns="primal"), x0=X0)
    formula = iterating(lambda x, k: J(J(x, 3) - 0.1 / (k + 1) * F(x), 1.5))
    method = methods.Alber(steps=lambda k: 0.1 / (k + 1))
    follows(method, formula, problem, geometry=bvi.NormPower(s=2), atol=1e-10)


def test_alber_with_cesaro_means():
    steps = np.array([0.2, 0.1, 0.05, 0.05])
    z = np.array(list(itertools.islice(iterating(lambda x, k: P(x - steps[k] * F(x))), 4)))
    means = (steps[:k] @ z[:k] / steps[:k].sum() for k in range(1, 5))
    follows(methods.Alber(steps=[0.2, 0.1, 0.05], cesaro=True), means)


def hyperplane_step(x, beta, delta):
    chord = x - P(x - beta * F(x))
    trials = (x - 0.5**j * chord for j in itertools.count())
    y = next(y for y in trials if F(y) @ chord >= delta / beta * chord @ chord)
    return P(onto_half_space(x, F(y), F(y) @ y))


def test_iusem_svaiter():
    formula = iterating(lambda x, k: hyperplane_step(x, 1 / (k + 1), 0.6))
    follows(methods.IusemSvaiter(delta=0.6, beta=lambda k: 1 / (k + 1)), formula)


def test_hyperplane():
    formula = iterating(lambda x, k: hyperplane_step(x, 0.8, 0.3))
    follows(methods.HyperplaneProjection(sigma=0.3, tau=0.8), formula)


@pytest.mark.parametrize(
    ("kind", "options", "matrix"),
    [
        ("JosephyNewton", {}, dF),
        ("LinearizedJacobi", {}, lambda x: np.diag(np.diag(dF(x)))),
        ("SOR", {"omega": 1.2}, lambda x: np.tril(dF(x), -1) + np.diag(np.diag(dF(x))) / 1.2),
        ("SymmetrizedNewton", {}, lambda x: (dF(x) + dF(x).T) / 2),
    ],
)
@pytest.mark.parametrize("safeguard", [False, True])
def test_linear_approximations(kind, options, matrix, safeguard):
    formula = iterating(lambda x, k: affine_solution(matrix(x), F(x) - matrix(x) @ x, 2))
    method = getattr(methods, kind)(safeguard=safeguard, **options)
    follows(method, formula, WIDE, steps=3, atol=1e-7)


def test_quasi_newton():
    def formula(x=X0, M=dF(X0)):  # noqa: B008
        while True:
            s = affine_solution(M, F(x) - M @ x, 2) - x
            x, M = x + s, M + np.outer(F(x + s) - F(x) - M @ s, s) / (s @ s)
            yield x

    follows("quasi-newton", formula(), WIDE, atol=1e-7)


def test_simplicial_decomposition():
    def T(x):
        return A @ (x - [0.6, 0.5, 0.4])

    def formula(x=X0):
        # While all weights are positive, T is orthogonal to the hull at its solution.
        edges = np.zeros((0, 3))
        while True:
            edges = np.vstack([edges, 1.0 * (T(x) < 0) - X0])
            weights = np.linalg.solve(edges @ A @ edges.T, -edges @ T(X0))
            assert weights.min() > 0 and weights.sum() < 1
            x = X0 + weights @ edges
            yield x

    problem = bvi.VI(bvi.Euclidean(3), T, bvi.Box(0, 1), x0=X0)
    follows("simplicial-decomposition", formula(), problem, steps=2, atol=1e-9)


@pytest.mark.parametrize("rho", [1.0, 1.5])
def test_proximal_point(rho):
    def formula(z=X0):
        for k in itertools.count():
            step = 0.1 * (k + 1)
            w = fsolve(lambda w: w - P(z - step * F(w)), z, xtol=1e-12)  # noqa: B023
            z = z + rho * (w - z)
            yield w

    method = methods.ProximalPoint(c=lambda k: 0.1 * (k + 1), rho=rho, epsilon=1e-12)
    follows(method, formula(), atol=1e-9)


@pytest.mark.parametrize("metric", [np.eye(3), np.diag([1.0, 2, 4])])
def test_he(metric):
    def formula(u=X0, beta=1.0):
        while True:
            y = P(u - beta * F(u) / metric.diagonal())
            e = u - y
            d = metric @ e - beta * (F(u) - F(y))
            if e @ d < 0.4 * e @ metric @ e:
                beta *= 0.6
                continue
            g = np.linalg.solve(metric, d)
            u = u - 1.8 * (e @ d) / (g @ metric @ g) * g
            yield y

    method = methods.He(gamma=1.8, alpha=0.6, delta=0.4, beta=1.0)
    follows(method, formula(), geometry=bvi.Euclidean(3, metric=metric))


@pytest.mark.parametrize("metric", [np.eye(3), G])
def test_fukushima(metric):
    def step(x, k):
        p = x - 3 / (k + 1) ** 0.8 * np.linalg.solve(metric, F(x)) / norm(F(x))
        return onto_tangent(p, x, metric)

    method = methods.Fukushima(rho=lambda k: 3 / (k + 1) ** 0.8)
    follows(method, iterating(step), ELLIPSOID, geometry=bvi.Euclidean(3, metric=metric))


def test_fukushima_combines_constraints_by_their_maximum():
    def step(x, k):
        p = x - 0.5 * F(x) / norm(F(x))
        return onto_tangent(p, x) if c(x) > x[0] - 0.6 else onto_half_space(p, np.eye(3)[0], 0.6)

    problem = bvi.VI(bvi.Euclidean(3), F, ELLIPSOID.C & bvi.HalfSpace([1, 0, 0], 0.6), x0=X0)
    follows(methods.Fukushima(rho=0.5, combine=True), iterating(step), problem)


@pytest.mark.parametrize("unit", [1.0, 0.1])
def test_bello_cruz_iusem(unit):
    def step(x, k):
        return onto_tangent(x - unit * F(x) / (k + 1) / max(1, norm(unit * F(x))), x)

    problem = bvi.VI(bvi.Euclidean(3), lambda x: unit * F(x), ELLIPSOID.C, x0=X0)
    follows(methods.BelloCruzIusem(beta=lambda k: 1 / (k + 1)), iterating(step), problem)


def test_interior_anchor():
    anchor = np.array([0.1, 0.2, 0])

    def step(x, k):
        share = brentq(lambda t: c(x + t * (anchor - x)), 0, 1) if c(x) > 0 else 0
        return onto_tangent(x - F(x) / norm(F(x)) / (k + 1), x + share * (anchor - x))

    method = methods.InteriorAnchor(rho=lambda k: 1 / (k + 1), anchor=anchor, epsilon=1e-10)
    follows(method, iterating(step), ELLIPSOID, atol=1e-9)


def test_outer_approximation():
    formula = iterating(lambda x, k: onto_tangent(x - 0.1 * F(x), x))
    follows(methods.OuterApproximation(t=0.1), formula, ELLIPSOID)


def test_outer_approximation_estimates_its_step_at_the_iterate():
    def step(x, k):
        mu = np.linalg.eigvalsh(dF(x) + dF(x).T)[0] / 2
        return P(x - mu / norm(dF(x), 2) ** 2 * F(x))

    follows("outer-approximation", iterating(step))


def descent_step(x, weight, shortcut, upper):
    def H(x):
        return np.clip(x - F(x) / (2 * weight), 0, upper)

    def gap(x):
        return F(x) @ (x - H(x)) - weight * norm(H(x) - x) ** 2

    d = H(x) - x
    if (shortcut and np.allclose(d, -F(x) / (2 * weight))) or gap(x + d) < 0.5 * gap(x):
        return x + d
    slope = (F(x) - dF(x).T @ d + 2 * weight * d) @ d
    lengths = (0.6**m for m in itertools.count())
    return x + d * next(t for t in lengths if gap(x) - gap(x + t * d) >= -0.4 * t * slope)


@pytest.mark.parametrize(
    ("kind", "options", "shortcut"),
    [
        ("ZhuMarcotte", {"alpha": 2.4}, False),
        ("GapDescent", {"M": 1.2}, True),
        ("BoxDescent", {"c": 1.2}, True),
    ],
)
def test_descent_on_the_gap(kind, options, shortcut):
    def step(x, k):
        return descent_step(x, 1.2, shortcut, 2)

    method = getattr(methods, kind)(gamma=0.5, beta=0.6, sigma=0.4, **options)
    follows(method, iterating(step), WIDE)


def test_the_shortcut_skips_the_search():
    free = bvi.VI(bvi.Euclidean(3), F, bvi.Box(-1e3, 1e3), x0=X0)
    for method in (methods.GapDescent(M=1.0), methods.BoxDescent(c=1.0)):
        follows(method, iterating(lambda x, k: x - F(x) / 2), free, steps=2)
    searched = bvi.solve(free, methods.ZhuMarcotte(alpha=2.0), max_iter=1, check=False)
    assert norm(searched.x - X0) < 0.9 * norm(F(X0) / 2)


def test_popov():
    def formula(y=X0, z=X0):
        while True:
            y = P(z - 0.1 * F(y))
            z = P(z - 0.1 * F(y))
            yield y

    follows(methods.Popov(tau=0.1), formula())


def test_tseng():
    def formula(z=X0):
        while True:
            y = P(z - 0.15 * F(z))
            z = y - 0.15 * (F(y) - F(z))
            yield y

    follows(methods.Tseng(tau=0.15), formula())


def test_forward_reflected():
    def formula(x=X0, before=X0):
        while True:
            x, before = P(x - 0.1 * (2 * F(x) - F(before))), x
            yield x

    follows(methods.ForwardReflected(tau=0.1), formula())


def test_golden_ratio():
    def formula(before=X0, step=0.3, theta=1.0, phi=1.4):
        x = mean = before - step * F(before)
        while True:
            yield x
            bound = phi * theta / (4 * step) * (norm(x - before) / norm(F(x) - F(before))) ** 2
            step, last = min((1 / phi + 1 / phi**2) * step, bound), step
            mean = ((phi - 1) * x + mean) / phi
            x, before, theta = mean - step * F(x), x, phi * step / last

    free = bvi.VI(bvi.Euclidean(3), F, x0=X0)
    follows(methods.GoldenRatio(phi=1.4, first_step=0.3), formula(), free, steps=12)


def test_subgradient_extragradient():
    def formula(z=X0):
        while True:
            y = P(z - 0.2 * F(z))
            normal = z - 0.2 * F(z) - y
            z = onto_half_space(z - 0.2 * F(y), normal, normal @ y)
            yield y

    follows(methods.SubgradientExtragradient(tau=0.2), formula())


def test_halpern():
    anchor = np.array([0.5, 3.0, 0.75])

    def step(x, k):
        moved = P(x - 0.1 * F(P(x - 0.1 * F(x))))
        return P((anchor + (k + 1) * moved) / (k + 2))

    follows(methods.Halpern(anchor=anchor, tau=0.1), iterating(step, P(anchor)))


def test_anderson():
    def S(x):
        return x - 0.1 * F(x)

    def formula():
        points = [X0, S(X0)]
        yield from map(S, points)
        while True:
            moves = np.array([S(x) - x for x in points[-3:]])
            weights = np.linalg.solve(moves @ moves.T, np.ones(len(moves)))
            points.append(weights @ [S(x) for x in points[-3:]] / weights.sum())
            yield S(points[-1])

    free = bvi.VI(bvi.Euclidean(3), F, x0=X0)
    method = methods.Anderson(methods.ProjectedGradient(tau=0.1), memory=2)
    follows(method, formula(), free, steps=6, atol=1e-9)
