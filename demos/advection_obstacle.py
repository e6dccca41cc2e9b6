"""Advection and diffusion between two bounds, against a manufactured solution."""

from mpi4py import MPI

import banachvi as bvi

errors = []
for cells in (32, 64, 128):
    case = bvi.catalog.build("advection-obstacle", cells=cells, diffusion=0.1, wind=[1, 0.5])
    result = bvi.solve(case.problem)
    errors.append(case.quantities(result)["max_error"])
    if MPI.COMM_WORLD.rank == 0:
        print(f"{cells} cells a side: {result.iterations} Newton steps, error {errors[-1]:.2e}")

assert errors[-1] < errors[0] / 10
case.plot(result, "results/advection_obstacle.png")
