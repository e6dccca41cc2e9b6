"""Stretch a membrane over a hemisphere, and compare it with the closed form."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import banachvi as bvi

CONTACT_RADIUS = 0.697965148223374


def hemisphere(x):
    """Up to r = 0.9; beyond that, its tangent."""
    r = np.hypot(x[0], x[1])
    near = np.minimum(r, 0.9)
    return (1 - near * r) / np.sqrt(1 - near**2)


def closed_form(x):
    r = np.hypot(x[0], x[1])
    beyond = 0.680259411891719 * np.log(2 / np.maximum(r, CONTACT_RADIUS))
    return np.where(r <= CONTACT_RADIUS, hemisphere(x), beyond)


hierarchy = bvi.refine(mesh.create_rectangle(MPI.COMM_WORLD, [[-2, -2], [2, 2]], [16, 16]), 3)
V = fem.functionspace(hierarchy.finest, ("Lagrange", 1))
u, v, exact = fem.Function(V), ufl.TestFunction(V), fem.Function(V)
exact.interpolate(closed_form)
edge = fem.locate_dofs_geometrical(V, lambda x: np.isclose(np.abs(x).max(axis=0), 2))

space = bvi.Sobolev(V, bcs=[fem.dirichletbc(exact, edge)], hierarchy=hierarchy)
T = bvi.FormOperator(ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx, u)
result = bvi.solve(bvi.VI(space, T, bvi.Box(lower=hemisphere)))

error = MPI.COMM_WORLD.allreduce(np.abs(result.x.x.array - exact.x.array).max(), MPI.MAX)
assert error < 3e-4
result.plot("results/sphere_obstacle.png")
if MPI.COMM_WORLD.rank == 0:
    print(result)
    print(f"largest nodal error {error:.3e}")
