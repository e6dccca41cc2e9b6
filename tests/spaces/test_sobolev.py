"""Sobolev spaces: their norms, their projections, and Problem P.

Problem P is -u'' + 32 on (0, 1), with u = 0 at the ends and u >= -1. With d the distance to the
nearer end, u = -1 + 16 max(1/4 - d, 0)^2, and P1 is exact at the nodes of 8 equal cells.
"""

from mpi4py import MPI  # noqa: F401

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import banachvi as bvi


def solution_of_p(x):
    return -1 + 16 * np.maximum(0.25 - np.minimum(x[0], 1 - x[0]), 0) ** 2


def clamped(V):
    """Zero at both ends, on every component."""
    domain = V.mesh
    domain.topology.create_connectivity(0, 1)
    ends = mesh.exterior_facet_indices(domain.topology)
    return [fem.dirichletbc(fem.Function(V), fem.locate_dofs_topological(V, 0, ends))]


def problem_p(V, C, scale=1.0):
    u, v = fem.Function(V), ufl.TestFunction(V)
    load = ufl.as_vector([32.0] * u.ufl_shape[0]) if u.ufl_shape else 32.0
    F = fem.Constant(V.mesh, scale) * (ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.inner(load, v))
    return bvi.VI(bvi.Sobolev(V, bcs=clamped(V)), bvi.FormOperator(F * ufl.dx, u), C)


def line(comm, cells):
    return fem.functionspace(mesh.create_unit_interval(comm, cells), ("Lagrange", 1))


def distance(function, expected):
    """The largest nodal difference from a callable, ghosts included, over all ranks."""
    V = function.function_space
    local = np.abs(function.x.array - expected(V.tabulate_dof_coordinates().T)).max(initial=0)
    return max(V.mesh.comm.allgather(local))


@pytest.mark.parametrize(
    "method", [pytest.param("auto", marks=pytest.mark.parallel), "korpelevich-cut"]
)
def test_problem_p_with_a_bound_whose_ghosts_are_stale(comm, method):
    V = line(comm, 8)
    bound = fem.Function(V)
    bound.x.array[: V.dofmap.index_map.size_local] = -1
    result = bvi.solve(problem_p(V, bvi.Box(bound)), method)
    assert distance(result.x, solution_of_p) < 1e-7
    assert comm.allreduce(fem.assemble_scalar(fem.form(result.x * ufl.dx))) == pytest.approx(
        -0.8125
    )


@pytest.mark.parallel
def test_contact_set_and_multiplier(comm):
    result = bvi.solve(problem_p(line(comm, 8), bvi.Box(-1.0)))
    offset = lambda x: np.abs(x[0] - 0.5)  # noqa: E731
    assert distance(result.contact_set, lambda x: -1.0 * (offset(x) < 0.3)) == 0
    # The load, and half of it at the two nodes whose cells are half in contact.
    force = lambda x: 16.0 * (offset(x) < 0.3) + 16.0 * (offset(x) < 0.2)  # noqa: E731
    assert distance(result.bound_multiplier, force) < 1e-9


def test_contact_set_and_multiplier_in_euclidean_space():
    problem = bvi.VI(bvi.Euclidean(3), lambda x: x - [-2, 0.5, 4], bvi.Box(0, 1))
    result = bvi.solve(problem)
    assert list(result.contact_set) == [-1, 0, 1]
    assert result.bound_multiplier == pytest.approx([2, 0, -3])


@pytest.mark.parallel
def test_bounds_against_dirichlet_values(comm):
    V = line(comm, 8)
    with pytest.raises(bvi.InputError, match="conflict with the Dirichlet values"):
        bvi.solve(problem_p(V, bvi.Box(0.1)))
    assert distance(bvi.solve(problem_p(V, bvi.Box(0.0))).x, lambda x: 0 * x[0]) == 0


@pytest.mark.parallel
def test_ranks_without_cells(comm):
    result = bvi.solve(problem_p(line(comm, 2), bvi.Box(-1.0)))
    assert distance(result.x, solution_of_p) < 1e-12


@pytest.mark.parametrize("kind", ["blocked", "mixed"])
@pytest.mark.parametrize("bounded", [pytest.param(0, marks=pytest.mark.parallel), 1])
def test_a_bound_on_one_component(comm, kind, bounded):
    P1, P2 = (basix.ufl.element("Lagrange", "interval", degree) for degree in (1, 2))
    element = basix.ufl.mixed_element([P2, P1]) if kind == "mixed" else ("Lagrange", 1, (2,))
    V = fem.functionspace(mesh.create_unit_interval(comm, 64), element)
    x = bvi.solve(problem_p(V, bvi.Box(lambda x: 0 * x[0] - 1, component=bounded))).x
    assert distance(x.sub(bounded).collapse(), solution_of_p) < 1e-7
    assert distance(x.sub(1 - bounded).collapse(), lambda x: 16 * x[0] * (x[0] - 1)) < 1e-7


@pytest.mark.parametrize("scale", [1e-10, 1e10])
def test_the_units_of_the_operator_do_not_matter(comm, scale):
    result = bvi.solve(problem_p(line(comm, 1000), bvi.Box(-1.0), scale))
    assert distance(result.x, solution_of_p) < 1e-8
    assert result.iterations <= 6


def test_one_first_order_iteration_is_not_enough(comm):
    with pytest.raises(bvi.ConvergenceError):
        bvi.solve(problem_p(line(comm, 8), bvi.Box(-1.0)), "extragradient", max_iter=1)


@pytest.mark.parametrize("method", ["korpelevich-cut", "extragradient"])
def test_first_order_counts_do_not_grow(comm, method):
    results = [bvi.solve(problem_p(line(comm, n), bvi.Box(-1.0)), method) for n in (32, 512)]
    assert distance(results[1].x, solution_of_p) < 1e-7
    assert results[1].iterations <= 1.1 * results[0].iterations + 1


@pytest.mark.parametrize("p", [1.5, 2, pytest.param(4, marks=pytest.mark.parallel)])
def test_norm_and_duality_map(comm, p):
    V = fem.functionspace(mesh.create_unit_square(comm, 6, 6), ("Lagrange", 1))
    space = bvi.Sobolev(V, p)
    exact = (3 ** (p + 2) - 2 * 2 ** (p + 2) + 1) / (p + 1) / (p + 2) + 2 ** (p / 2)
    assert space.norm(lambda x: 1 + x[0] + x[1]) == pytest.approx(exact ** (1 / p), rel=1e-6)

    x, y, z = np.random.default_rng(comm.rank).standard_normal((3, space.size))
    J = space.duality_map
    assert space.pair(J(x), x) == pytest.approx(space.norm(x) ** p)
    assert space.inverse_duality_map(J(x)) == pytest.approx(x, abs=1e-9)
    three_point = space.bregman(x, y) + space.bregman(y, z) + space.pair(J(y) - J(z), x - y)
    assert space.bregman(x, z) == pytest.approx(three_point)
    near = [space.bregman(x + step * y, x) / step**2 for step in (1e-5, 1e-9)]
    assert near[1] == pytest.approx(near[0], rel=1e-2)


@pytest.mark.parametrize("p", [1.5, 2, 4])
def test_projections_meet_their_variational_inequality(comm, p):
    V = fem.functionspace(mesh.create_unit_square(comm, 12, 12), ("Lagrange", 1))
    space = bvi.Sobolev(V, p)
    x = space.vector(lambda x: 2 * np.sin(5 * x[0]) + x[1])
    y = space.vector(bvi.Box(0, 1).project(space, x))
    force = space.duality_map(y) - space.duality_map(x)
    assert np.abs(y - np.clip(y - force, 0, 1)).max() < 1e-9
    assert np.abs(y - np.clip(x, 0, 1)).max() > 0.1


def test_bad_arguments_are_named(comm):
    V, other = line(comm, 4), line(comm, 4)
    infinite = fem.dirichletbc(np.inf, np.array([0], dtype=np.int32), V)
    for cause, build in {
        "p must": lambda: bvi.Sobolev(V, 1),
        "continuous": lambda: bvi.Sobolev(fem.functionspace(V.mesh, ("DG", 1))),
        "dirichletbc": lambda: bvi.Sobolev(V, bcs=[0.0]),
        "another function space": lambda: bvi.Sobolev(V, bcs=clamped(other)),
        "come from refine": lambda: bvi.Sobolev(V, hierarchy=[V.mesh]),
        "finest": lambda: bvi.Sobolev(V, hierarchy=bvi.refine(V.mesh, 1)),
        "finite": lambda: bvi.Box(0).project(bvi.Sobolev(V, bcs=[infinite]), 0.0),
    }.items():
        with pytest.raises(bvi.InputError, match=cause):
            build()
