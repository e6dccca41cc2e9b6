"""Four countries in equilibrium, beside cooperation and a ban on investing abroad."""

from mpi4py import MPI

import banachvi as bvi

case = bvi.catalog.build("n-country-game", countries=4, cells=200)
result = bvi.solve(case.problem)
regimes = case.quantities(result)["comparison"]
case.plot(result, "results/n_countries.png")

if MPI.COMM_WORLD.rank == 0:
    for name, regime in regimes.items():
        print(f"{name:12} welfare {regime['total_welfare']:8.2f}  pollution {regime['P_T']:6.2f}")
