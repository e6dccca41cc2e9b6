"""Heat a plate to a target with a bounded source and a budget, at an L^4 cost.

Give a mesh file as the argument to use your own plate.
"""

import sys

from mpi4py import MPI

import ufl
from dolfinx import fem

import banachvi as bvi

plate = bvi.read_mesh(sys.argv[1] if sys.argv[1:] else "l-shape")
mesh = plate.mesh
Y, U = fem.functionspace(mesh, ("Lagrange", 1)), fem.functionspace(mesh, ("DG", 0))
y, u, v = fem.Function(Y), fem.Function(U), ufl.TestFunction(Y)
edge = fem.locate_dofs_topological(Y, mesh.topology.dim - 1, plate.facets())

cost = ((y - 0.2) ** 2 / 2 + 1e-4 * u**4 / 4) * ufl.dx
heat_equation = (ufl.inner(ufl.grad(y), ufl.grad(v)) - u * v) * ufl.dx
T = bvi.ReducedOperator(cost, heat_equation, y, u, bcs=[fem.dirichletbc(0.0, edge, Y)])
C = bvi.Box(lower=0, upper=2) & bvi.HalfSpace(ufl.TestFunction(U) * ufl.dx, plate.measure())

result = bvi.solve(bvi.VI(bvi.Lp(U, p=4), T, C))
objective = T.cost(result.x)
result.plot("results/optimal_control.png")

if MPI.COMM_WORLD.rank == 0:
    print(result)
    print(f"cost {objective:.6g}; a unit more of budget would save {result.multipliers[0]:.3g}")
