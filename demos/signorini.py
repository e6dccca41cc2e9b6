"""An elastic cylinder and a ball pressed onto a rigid plane, against Hertz's pressure."""

from mpi4py import MPI

import banachvi as bvi

for dim, picture in (2, "results/signorini.png"), (3, "results/signorini-3d.png"):
    case = bvi.catalog.build("signorini", dim=dim)
    result = bvi.solve(case.problem)
    case.plot(result, picture)

    found = case.quantities(result)
    peak, hertz = found["max_pressure"], found["hertz_max_pressure"]
    assert abs(peak / hertz - 1) < 0.01
    if MPI.COMM_WORLD.rank == 0:
        print(f"{dim}D: force {found['force']:.3e}, peak pressure {peak:.4f} (Hertz {hertz:.4f})")
