"""Two countries' emissions and investments, by the Bregman-Korpelevich method."""

from mpi4py import MPI

import banachvi as bvi

case = bvi.catalog.build("environmental-game", cells=2000, E=(20, 18))
result = bvi.solve(case.problem, "korpelevich-cut")
quantities, error = case.quantities(result), case.error(result)
case.plot(result, "results/environmental_game.png")

if MPI.COMM_WORLD.rank == 0:
    print(result)
    print("welfare:", quantities["welfare"])
    print("prices of the caps:", quantities["multipliers"])
    print(f"relative distance from the continuous equilibrium: {error:.1e}")
