"""The p-Laplacian over a paraboloid, for p = 1.5 and 4, against the closed form."""

from mpi4py import MPI

import banachvi as bvi

for p in (1.5, 4):
    case = bvi.catalog.build("p-laplace-obstacle", p=p, cells=64)
    result = bvi.solve(case.problem)
    error = case.quantities(result)["max_error"]
    assert error < 1e-3
    if MPI.COMM_WORLD.rank == 0:
        print(f"p = {p}: {result.iterations} Newton steps, largest nodal error {error:.2e}")

case.plot(result, "results/p_laplace_obstacle.png")
