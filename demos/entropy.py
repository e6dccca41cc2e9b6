"""A Bregman function of your own: entropy, for a density that must stay positive.

The density u of integral 1 in a double well U solves the VI for T(u) = log u + U. It is the
Gibbs density exp(-U) / Z. Steps in the entropy's geometry multiply u, so they never reach u = 0,
where T is not defined.
"""

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh

import banachvi as bvi

entropy = bvi.PointwiseBregman(
    lambda t: t * np.log(t) - t,
    derivative=np.log,
    inverse=np.exp,
    curvature=lambda t: 1 / t,
    domain=(0, np.inf),
    name="entropy",
)

line = mesh.create_interval(MPI.COMM_WORLD, 400, (-2.0, 2.0))
space = bvi.Lp(fem.functionspace(line, ("DG", 0)))
U = space.vector(lambda x: (x[0] ** 2 - 1) ** 2 + 0.3 * x[0])
T = bvi.Operator(lambda u: np.log(u) + U, returns="primal")
problem = bvi.VI(space, T, bvi.Simplex(1.0))

result = bvi.solve(problem, "korpelevich-cut", geometry=entropy)
result.plot("results/entropy.png")

gibbs = np.exp(-U) / space.pair(space.weights, np.exp(-U))
error = space.norm(space.vector(result.x) - gibbs)
if MPI.COMM_WORLD.rank == 0:
    print(result)
    print(f"distance from the Gibbs density: {error:.1e}")
