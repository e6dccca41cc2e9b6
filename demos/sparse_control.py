"""An L^1 cost on the control of Poisson's equation switches it off on most of the square."""

from mpi4py import MPI

import ufl
from dolfinx import fem, mesh

import banachvi as bvi

square = mesh.create_unit_square(MPI.COMM_WORLD, 48, 48)
Y, U = fem.functionspace(square, ("Lagrange", 1)), fem.functionspace(square, ("DG", 0))
y, u, v, x = fem.Function(Y), fem.Function(U), ufl.TestFunction(Y), ufl.SpatialCoordinate(square)

square.topology.create_connectivity(1, 2)
edge = fem.locate_dofs_topological(Y, 1, mesh.exterior_facet_indices(square.topology))
target = ufl.sin(2 * ufl.pi * x[0]) * ufl.sin(2 * ufl.pi * x[1]) * ufl.exp(2 * x[0]) / 6
J = ((y - target) ** 2 + 1e-4 * u**2) / 2 * ufl.dx(degree=4)
F = (ufl.inner(ufl.grad(y), ufl.grad(v)) - u * v) * ufl.dx
T = bvi.ReducedOperator(J, F, y, u, bcs=[fem.dirichletbc(0.0, edge, Y)])

result = bvi.solve(bvi.MixedVI(bvi.Lp(U), T, bvi.L1(2e-3), bvi.Box(-20.0, 20.0)))
result.plot("results/sparse_control.png")
if MPI.COMM_WORLD.rank == 0:
    print(result.message)
