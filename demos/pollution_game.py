"""Three strips of land emit into a westerly wind, and share a cap on the mean concentration."""

from mpi4py import MPI

import banachvi as bvi

case = bvi.catalog.build("pollution-game", p=3)
result = bvi.solve(case.problem)
emissions = case.quantities(result)["emissions"]
case.plot(result, "results/pollution_game.png")

if MPI.COMM_WORLD.rank == 0:
    print(result.message)
    print(f"price of the cap {result.multipliers[0]:.5f}")
    for i, (emitted, cost, gain) in enumerate(
        zip(emissions, result.costs, result.gains, strict=True)
    ):
        print(f"strip {i + 1}: emits {emitted:.5f}, cost {cost:.5f}, could gain {gain:.1e}")
