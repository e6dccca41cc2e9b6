"""An equilibrium problem in L^4: supply along a coast at varying prices, within limits."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import banachvi as bvi

V = fem.functionspace(mesh.create_unit_interval(MPI.COMM_WORLD, 400), ("DG", 0))
x, y, price = fem.Function(V), fem.Function(V), fem.Function(V)
price.interpolate(lambda s: 10 + 9 * np.sin(9 * s[0]) * np.exp(-s[0]))

# What changing from the supply x to y would cost, at the margins that x brings about.
f = bvi.FormBifunction(((x**3 + x - price) * (y - x) + (y**4 - x**4) / 4) * ufl.dx, x, y)
problem = bvi.EquilibriumProblem(bvi.Lp(V, p=4), f, bvi.Box(1.3, 1.85))

for method in ("ep-linesearch", "ep-extragradient"):
    result = bvi.solve(problem, method=method)
    if MPI.COMM_WORLD.rank == 0:
        print(result.message)
result.plot("results/equilibrium_problem.png")
