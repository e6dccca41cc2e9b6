"""Newton's method in Sobolev spaces, against closed forms and the KKT conditions."""

from mpi4py import MPI

import numpy as np
import pytest
import scipy.sparse
import ufl
from dolfinx import fem, mesh
from petsc4py import PETSc

import banachvi as bvi


class Membrane:
    """T(u) = -k Laplace u + wind u_x + c u - load - tilt (x - 1/2): one form for many tests."""

    def __init__(self, domain, *, held=True, hierarchy=None, k=1, wind=0, c=0, load=0, tilt=0):
        self.V = V = fem.functionspace(domain, ("Lagrange", 1))
        self.u, self.v = u, v = fem.Function(V), ufl.TestFunction(V)
        k, wind, c, load, tilt = (fem.Constant(domain, float(a)) for a in (k, wind, c, load, tilt))
        source = load + tilt * (ufl.SpatialCoordinate(domain)[0] - 0.5)
        F = k * ufl.inner(ufl.grad(u), ufl.grad(v)) + (wind * u.dx(0) + c * u - source) * v
        dim = domain.topology.dim
        domain.topology.create_connectivity(dim - 1, dim)
        edge = fem.locate_dofs_topological(V, dim - 1, mesh.exterior_facet_indices(domain.topology))
        self.space = bvi.Sobolev(V, bcs=[fem.dirichletbc(0.0, edge, V)] * held, hierarchy=hierarchy)
        self.T = bvi.FormOperator(F * ufl.dx, u)

    def solve(self, C=None, *arguments, **options):
        return bvi.solve(bvi.VI(self.space, self.T, C), *arguments, **options)


def square(comm, cells):
    return mesh.create_unit_square(comm, cells, cells)


def kkt_defect(result):
    """The largest failure of complementarity, relative to the largest force at the start."""
    problem, space = result.problem, result.problem.space
    operator, region = problem.T.on(space), problem.C.on(space)
    x = space.vector(result.x)
    force = operator.apply(x) + result.multipliers @ region.linear.rows
    force /= space.ranks.largest(operator.apply(0 * x))
    return space.ranks.largest(x - region.bounds.clip(x - force))


@pytest.mark.parallel
@pytest.mark.parametrize(("name", "given"), [("l-shape", False), ("cube", True)])
def test_graded_and_solid_meshes_with_or_without_their_hierarchy(comm, name, given):
    hierarchy = bvi.refine(bvi.read_mesh(name, comm).mesh, 1)
    membrane = Membrane(hierarchy.finest, hierarchy=hierarchy if given else None, tilt=200)
    result = membrane.solve(bvi.Box(-0.3, 0.2))
    assert (result.method, result.iterations <= 6) == ("newton", True)
    assert kkt_defect(result) < 1e-6
    sides = np.concatenate(comm.allgather(result.contact_set.x.array))
    assert set(sides) == {-1, 0, 1}


@pytest.mark.parametrize("wind", [0, 30, 300])
def test_steps_do_not_grow_with_the_mesh(comm, wind):
    for cells in (75, 225):
        result = Membrane(square(comm, cells), wind=wind, tilt=500).solve(bvi.Box(-0.1, 0.2))
        assert result.iterations <= 6
        assert kkt_defect(result) < 1e-6


@pytest.mark.parallel
def test_integral_constraints_beside_the_box(comm):
    def solved(comm):
        membrane = Membrane(square(comm, 16), wind=3, load=10)
        volume = bvi.HalfSpace(membrane.v * ufl.dx, 0.12)
        return membrane.solve(bvi.Box(0, 0.25) & volume), membrane

    result, membrane = solved(comm)
    space = membrane.space
    assert space.pair(space.functional(membrane.v * ufl.dx), result.x) == pytest.approx(0.12)
    assert kkt_defect(result) < 1e-7
    assert result.multipliers[0] > 1
    assert result.multipliers == pytest.approx(solved(MPI.COMM_SELF)[0].multipliers)


def test_a_ball(comm):
    """With T the duality map minus that of a constant, the solution is a smaller constant."""
    result = Membrane(square(comm, 16), held=False, c=1, load=3).solve(bvi.Ball(2))
    assert result.x.x.array == pytest.approx(2)


def test_a_membrane_that_only_the_obstacle_holds(comm):
    membrane = Membrane(square(comm, 32), held=False, load=-1)
    result = membrane.solve(bvi.Box(lambda x: -1 - (x[0] - 0.5) ** 2 - x[1] ** 2))
    assert kkt_defect(result) < 1e-6
    assert membrane.space.weights @ result.bound_multiplier.x.array == pytest.approx(1)


def test_a_singular_problem_with_many_solutions(comm):
    membrane = Membrane(square(comm, 16), held=False, tilt=1)
    assert np.ptp(membrane.solve().x.x.array) == pytest.approx(1 / 12, rel=1e-2)


@pytest.mark.parametrize("k", [0, 1])
@pytest.mark.parametrize("x0", [0, 1e9])
def test_a_membrane_that_drifts_away_never_converges(comm, k, x0):
    membrane = Membrane(square(comm, 8), held=False, k=k, load=1)
    result = membrane.solve(bvi.Box(0), x0=x0, tol=1e-3, max_iter=15, check=False)
    assert not result.converged


def test_an_operator_that_is_not_monotone(comm):
    assert kkt_defect(Membrane(square(comm, 32), c=-100, load=1).solve(bvi.Box(-1, 1))) < 1e-6


def test_zero_is_a_solution_and_a_solution_is_a_start(comm):
    assert not Membrane(square(comm, 32)).solve(x0=1.0).x.x.array.any()
    membrane = Membrane(square(comm, 32), load=10)
    assert membrane.solve(bvi.Box(0, 0.3), x0=membrane.solve(bvi.Box(0, 0.3)).x).iterations == 0


def test_petsc_options(comm, capfd):
    membrane, box = Membrane(square(comm, 24), load=10), bvi.Box(0, 0.3)
    for options in (
        {"pc_type": "gamg"},
        {"ksp_type": "gmres"},
        {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"},
    ):
        assert kkt_defect(membrane.solve(box, bvi.methods.Newton(petsc_options=options))) < 1e-6

    database = PETSc.Options("banachvi_newton_")
    database["ksp_converged_reason"] = None
    try:
        membrane.solve(box)
    finally:
        del database["ksp_converged_reason"]
    assert comm.rank or "CONVERGED_RTOL" in capfd.readouterr().out


@pytest.mark.parametrize("p", [1.3, 4, 8])
def test_the_p_laplacian_from_a_flat_start(comm, p):
    """-(|u'|^(p - 2) u')' = 1 on (0, 1), under a ceiling that u touches from a to 1 - a."""
    V = fem.functionspace(mesh.create_unit_interval(comm, 500), ("Lagrange", 1))
    u, v, q, a = fem.Function(V), ufl.TestFunction(V), p / (p - 1), 0.3
    squared = u.dx(0) ** 2 + fem.Constant(V.mesh, 1e-20 * (p < 2))
    F = (squared ** fem.Constant(V.mesh, p / 2 - 1) * u.dx(0) * v.dx(0) - v) * ufl.dx(degree=1)
    ends = fem.locate_dofs_geometrical(V, lambda x: np.isclose(np.abs(x[0] - 0.5), 0.5))
    space = bvi.Sobolev(V, p, [fem.dirichletbc(0.0, ends, V)])
    result = bvi.solve(bvi.VI(space, bvi.FormOperator(F, u), bvi.Box(upper=a**q / q)), max_iter=40)
    gap = space.vector(lambda x: np.maximum(a - np.minimum(x[0], 1 - x[0]), 0))
    assert result.method == "newton"
    assert space.vector(result.x) == pytest.approx((a**q - gap**q) / q, abs=1e-3 * a**q)


def test_operators_given_as_a_scipy_matrix_or_with_no_jacobian():
    n, V = 200, fem.functionspace(mesh.create_unit_interval(MPI.COMM_SELF, 200), ("Lagrange", 1))
    ends = fem.locate_dofs_geometrical(V, lambda x: np.isclose(np.abs(x[0] - 0.5), 0.5))
    space = bvi.Sobolev(V, bcs=[fem.dirichletbc(0.0, ends, V)])
    points = space.vector(lambda x: x[0])
    steps = np.rint(n * np.abs(points[:, None] - points))
    A = scipy.sparse.csr_array(n * (2.0 * (steps == 0) - (steps == 1)))
    exact = -1 + 16 * np.maximum(0.25 - np.minimum(points, 1 - points), 0) ** 2
    for T in (
        bvi.AffineOperator(A, np.full(n + 1, 32 / n), returns="dual"),
        bvi.Operator(lambda x: A @ x + 32 / n, returns="dual"),
    ):
        assert bvi.solve(bvi.VI(space, T, bvi.Box(-1))).x.x.array == pytest.approx(exact, abs=1e-7)


def test_a_huge_jacobian_at_a_flat_start_is_not_convergence(comm):
    V = fem.functionspace(mesh.create_unit_interval(comm, 100), ("Lagrange", 1))
    u, v, p = fem.Function(V), ufl.TestFunction(V), 1.2
    squared = u.dx(0) ** 2 + fem.Constant(V.mesh, 1e-24)
    F = (squared ** fem.Constant(V.mesh, p / 2 - 1) * u.dx(0) * v.dx(0) - v) * ufl.dx(degree=1)
    ends = fem.locate_dofs_geometrical(V, lambda x: np.isclose(np.abs(x[0] - 0.5), 0.5))
    space = bvi.Sobolev(V, p, [fem.dirichletbc(1.0, ends, V)])
    result = bvi.solve(bvi.VI(space, bvi.FormOperator(F, u)), x0=1.0, tol=1e-6, max_iter=60)
    assert result.x.x.array.max() - 1 == pytest.approx(0.5**6 / 6, rel=1e-2)
