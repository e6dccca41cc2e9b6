import numpy as np
import pytest
from scipy.optimize import brentq, minimize

import banachvi as bvi
from banachvi.methods import Extragradient, Korpelevich, KorpelevichCut
from tests.finite_elements import lp, rough_vector

METHODS = ["korpelevich", "korpelevich-cut", "extragradient", "auto"]


def iterates(problem, method, count, **options):
    seen = []
    bvi.solve(
        problem, method, max_iter=count, check=False, callback=lambda i: seen.append(i.x), **options
    )
    return seen


def transcription(T, w, p, lower, upper, x, betas, delta):
    """(14)-(21) of Iusem and Nasri (2010), for g = sum(w |x|^p) / p and a box."""

    def g(x):
        return w @ abs(x) ** p / p

    def dg(x):
        return w * np.sign(x) * abs(x) ** (p - 1)

    def dg_inverse(xi):
        return np.sign(xi) * abs(xi / w) ** (1 / (p - 1))

    def onto_hyperplane(x, normal, y):
        mu = brentq(lambda mu: normal @ (dg_inverse(dg(x) - mu * normal) - y), 0, 1e3, xtol=1e-15)
        return dg_inverse(dg(x) - mu * normal)

    yield x
    for beta in betas:
        P = np.clip(dg_inverse(dg(x) - beta * T(x)), lower, upper)
        D = g(P) - g(x) - dg(x) @ (P - x)
        ell = 0
        while T(2.0**-ell * P + (1 - 2.0**-ell) * x) @ (x - P) < delta / beta * D:
            ell += 1
        y = 2.0**-ell * P + (1 - 2.0**-ell) * x
        x = np.clip(onto_hyperplane(x, T(y), y), lower, upper)
        yield x


def planted(space, C, seed=0):
    """A strongly monotone, non-symmetric problem whose solution is a projection onto C."""
    far = 2 * rough_vector(space, seed)
    solution = space.vector(C.project(space, far))
    normal = space.duality_map(far) - space.duality_map(solution)
    a, b = (space.to_dual(rough_vector(space, seed + k)) for k in (1, 2))

    def T(x):
        e = x - solution
        spin = a * space.pair(b, e) - b * space.pair(a, e)
        return space.to_dual(e) + space.duality_map(x) - space.duality_map(solution) + spin - normal

    return bvi.VI(space, bvi.Operator(T, returns="dual"), C), solution


@pytest.mark.parametrize("p", [1.5, 2, 3])
def test_first_iterates_are_those_of_the_paper(comm, p):
    space, rng = lp(comm, "interval", "DG0", p, n=6), np.random.default_rng(1)
    B, q, x0 = rng.normal(size=(6, 6)), rng.normal(size=6), rng.uniform(0.2, 1, 6)

    def T(x):
        return (B @ B.T / 6 + B - B.T) @ x + x**3 + q

    betas = [0.9, 0.2, 2.0, 0.5, 0.5, 1.0]
    problem = bvi.VI(space, bvi.Operator(T, returns="dual"), bvi.Box(0.1, 1.2))
    expected = list(transcription(T, np.full(6, 1 / 6), p, 0.1, 1.2, x0, betas, 0.3))
    for beta in (betas, betas.__getitem__):
        found = iterates(problem, Korpelevich(delta=0.3, beta=beta), 6, x0=x0)
        np.testing.assert_allclose(found, expected, atol=1e-10)


def test_the_cut_projects_onto_the_set_and_the_half_space_together():
    A, q, x = np.array([[1.0, 2, 0], [-2, 1, 1], [0, -1, 1]]), np.array([3.0, -4, -1]), np.ones(3)
    y = np.clip(x - 0.2 * (A @ x + q), 0, 1.5)
    assert (A @ y + q) @ (x - y) >= 0.5 / 0.2 * (x - y) @ (x - y) / 2
    expected = minimize(
        lambda z: (z - x) @ (z - x),
        y,
        bounds=[(0, 1.5)] * 3,
        constraints={"type": "ineq", "fun": lambda z: (A @ y + q) @ (y - z)},
        tol=1e-14,
    ).x
    problem = bvi.VI(bvi.Euclidean(3), bvi.AffineOperator(A, q), bvi.Box(0, 1.5))
    found = iterates(problem, KorpelevichCut(beta=0.2), 1, x0=x)
    np.testing.assert_allclose(found[1], expected, atol=1e-7)


@pytest.mark.parametrize("method", METHODS[:3])
@pytest.mark.parametrize(("name", "p"), [("DG0", 1.5), ("DG0", 4), ("P1", 2), ("P1", 3)])
def test_the_distance_to_the_solution_falls(comm, name, p, method):
    space = lp(comm, "interval", name, p)
    problem, solution = planted(space, bvi.Box(-1, 0.8) & bvi.HalfSpace(1.0, -0.3))
    distances = np.array([space.bregman(solution, x) for x in iterates(problem, method, 12)])
    assert np.all(np.diff(distances) < 0)


@pytest.mark.parallel
@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize("C", [bvi.Simplex(0.4), bvi.Ball(0.5, 0.1)], ids=["simplex", "ball"])
def test_active_constraints_do_not_limit_the_accuracy(comm, C, method):
    space = lp(comm, "triangle", "DG0", 2)
    problem, solution = planted(space, C)
    result = bvi.solve(problem, method, tol=1e-12)
    assert space.norm(space.vector(result.x) - solution) <= 1e-11


@pytest.mark.parametrize("method", METHODS[1:3])
def test_the_geometry_changes_the_path_and_not_the_solution(comm, method):
    space = lp(comm, "interval", "P1", 2, n=8)
    problem, solution = planted(space, bvi.Box(0.2, 1) & bvi.HalfSpace(1.0, 0.4))
    geometries = [bvi.Lp(space.V, 1.5), bvi.Lp(space.V, 3, "lumped"), bvi.NormPower(r=2, s=3)]
    paths = set()
    for geometry in [None, bvi.Euclidean(9), *geometries]:
        result = bvi.solve(problem, method, geometry=geometry)
        np.testing.assert_allclose(result.x.x.array, solution, atol=1e-7)
        paths.add(result.history["residual"][2])
    assert len(paths) == 5


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize("p", [2, 3])
@pytest.mark.parametrize(("force", "length"), [(1e-10, 1), (1e10, 1), (1, 1e-8), (1e-5, 1e8)])
def test_units_do_not_matter(comm, method, p, force, length):
    space = lp(comm, "interval", "DG0", p)
    problem, solution = planted(space, bvi.Box(0.2, 1) & bvi.HalfSpace(1.0, 0.4))
    T = bvi.Operator(lambda x: force * problem.T.f(x / length), returns="dual")
    C = bvi.Box(0.2 * length, length) & bvi.HalfSpace(1.0, 0.4 * length)
    result, plain = bvi.solve(bvi.VI(space, T, C), method), bvi.solve(problem, method)
    assert space.norm(space.vector(result.x) / length - solution) <= 3e-8 * space.norm(solution)
    assert abs(result.iterations - plain.iterations) <= 1


@pytest.mark.parametrize("method", METHODS[:3])  # Newton's method may find either
def test_cosine_has_two_solutions_and_attracts_to_zero(method):
    problem = bvi.VI(bvi.Euclidean(1), np.cos, bvi.Box(0, np.pi / 2))
    assert bvi.solve(problem, method, x0=1.0).x[0] == pytest.approx(0, abs=1e-12)
    assert bvi.solve(problem, method, x0=np.pi / 2).iterations == 0


@pytest.mark.parametrize("method", METHODS)
def test_rotation_converges_to_zero(method):
    problem = bvi.VI(bvi.Euclidean(2), lambda x: np.array([-x[1], x[0]]))
    np.testing.assert_allclose(bvi.solve(problem, method, x0=[1, 2]).x, 0, atol=1e-10)


@pytest.mark.parametrize("tau", [0.5, 1.2])
def test_a_fixed_step_on_the_rotation_has_the_known_rate(tau):
    problem = bvi.VI(bvi.Euclidean(2), lambda x: np.array([-x[1], x[0]]))
    norms = np.linalg.norm(iterates(problem, Extragradient(tau=tau), 5, x0=[1, 0]), axis=1)
    np.testing.assert_allclose(norms, (1 - tau**2 + tau**4) ** (np.arange(6) / 2))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Korpelevich(delta=1), "delta"),
        (lambda: Korpelevich(beta=0), "beta"),
        (lambda: KorpelevichCut(beta=[1, -1]), "beta"),
        (lambda: Extragradient(tau="big"), "tau"),
    ],
)
def test_bad_parameters_are_named(make, cause):
    with pytest.raises(bvi.InputError, match=cause):
        make()
