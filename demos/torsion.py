"""A twisted round bar yields from its rim inwards: a bound on the gradient."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

import banachvi as bvi

disc = bvi.read_mesh("disc")
V = fem.functionspace(disc.mesh, ("Lagrange", 2))
u, v = fem.Function(V), ufl.TestFunction(V)
rim = fem.dirichletbc(0.0, fem.locate_dofs_topological(V, 1, disc.facets("rim")), V)

F = (ufl.inner(ufl.grad(u), ufl.grad(v)) - fem.Constant(disc.mesh, 4.0) * v) * ufl.dx
problem = bvi.VI(bvi.Sobolev(V, bcs=[rim]), bvi.FormOperator(F, u), bvi.GradientBound(1.0))
result = bvi.solve(problem)
result.plot("results/torsion.png")

# The closed form: a paraboloid in the elastic core, and a cone of slope 1 around it.
r = np.linalg.norm(V.tabulate_dof_coordinates(), axis=1)
exact = np.where(r < 0.5, 0.75 - r**2, 1 - r)
error = MPI.COMM_WORLD.allreduce(np.abs(result.x.x.array - exact).max(initial=0), MPI.MAX)
assert error < 5e-3
if MPI.COMM_WORLD.rank == 0:
    print(f"{result.iterations} steps of {result.method}; largest nodal error {error:.1e}")
