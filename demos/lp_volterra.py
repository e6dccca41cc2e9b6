"""The geometry that matches the operator keeps the iteration count from growing with the mesh."""

from mpi4py import MPI

import banachvi as bvi

for cells in (100, 1000, 10_000):
    case = bvi.catalog.build("lp-volterra", p=1.5, cells=cells)
    result = bvi.solve(case.problem, "korpelevich-cut")
    hilbert = bvi.Lp(case.problem.space.V, p=2)
    in_l2 = bvi.solve(case.problem, "korpelevich-cut", geometry=hilbert)
    if MPI.COMM_WORLD.rank == 0:
        print(
            f"{cells:6} cells: {result.iterations} iterations in L^1.5, {in_l2.iterations} in L^2"
        )

case.plot(result, "results/lp_volterra.png")
