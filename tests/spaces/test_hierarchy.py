from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx import mesh as meshes

from banachvi.errors import InputError
from banachvi.spaces.hierarchy import refine

pytestmark = pytest.mark.parallel


def unit_box(comm, cell, n):
    if cell == "interval":
        return meshes.create_unit_interval(comm, n)
    if cell in ("triangle", "quadrilateral"):
        return meshes.create_unit_square(comm, n, n, meshes.CellType[cell])
    return meshes.create_unit_cube(comm, n, n, n, meshes.CellType[cell])


def midpoints(mesh, dim, entities=None):
    """The midpoints of owned entities on all ranks, in an order that no numbering changes."""
    mesh.topology.create_connectivity(dim, mesh.topology.dim)
    owned = mesh.topology.index_map(dim).size_local
    entities = np.arange(owned, dtype=np.int32) if entities is None else entities[entities < owned]
    points = np.vstack(mesh.comm.allgather(meshes.compute_midpoints(mesh, dim, entities)))
    return points[np.lexsort(points.round(9).T)]


@pytest.mark.parametrize(
    "cell", ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]
)
def test_a_refined_box_is_the_finer_box_with_its_tags(comm, cell):
    coarse, expected = unit_box(comm, cell, 2), unit_box(comm, cell, 8)
    hierarchy = refine(coarse, 2)
    top = coarse.topology.dim
    for dim in range(top + 1):
        assert midpoints(hierarchy.finest, dim) == pytest.approx(midpoints(expected, dim))

    def on_the_left(mesh, dim):
        def marker(x):
            return (x[0] < 0.51) if dim == top else np.isclose(x[0], 0.5)

        return meshes.locate_entities(mesh, dim, marker)

    for dim in (top - 1, top):
        tags = hierarchy.transfer(meshes.meshtags(coarse, dim, on_the_left(coarse, dim), 7))
        assert np.array_equal(tags.find(7), on_the_left(hierarchy.finest, dim))


def test_ghost_cells_follow_the_coarse_mesh(comm):
    for mode in (meshes.GhostMode.none, meshes.GhostMode.shared_facet):
        fine = refine(meshes.create_unit_square(comm, 4, 4, ghost_mode=mode), 2).finest
        fine.topology.create_connectivity(1, 2)
        sides = np.diff(fine.topology.connectivity(1, 2).offsets)
        lone = comm.allreduce(np.sum(sides[: fine.topology.index_map(1).size_local] == 1))
        assert (lone == 64) == (comm.size == 1 or mode == meshes.GhostMode.shared_facet)


def test_curved_cells_keep_their_shape():
    points = np.array([[0, 0], [1, 0], [0, 1], [0.5, 0.5], [0, 0.5], [0.5, -0.3]])
    shape = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 2, shape=(2,)))
    fine = refine(meshes.create_mesh(MPI.COMM_SELF, [np.arange(6)], shape, points), 2).finest
    parabola = 2 / 3 * 0.3
    assert fem.assemble_scalar(fem.form(1 * ufl.dx(fine))) == pytest.approx(0.5 + parabola)


def test_bad_arguments_are_named(comm):
    mesh, other = unit_box(comm, "triangle", 2), unit_box(comm, "triangle", 2)
    assert refine(mesh, 0).finest is mesh
    for arguments, cause in [((mesh, -1), "times"), ((mesh, 99), "cells"), (("a.msh", 1), "mesh")]:
        with pytest.raises(InputError, match=cause):
            refine(*arguments)
    with pytest.raises(InputError, match="mesh that was refined"):
        refine(mesh, 1).transfer(meshes.meshtags(other, 2, np.zeros(0, np.int32), 1))
