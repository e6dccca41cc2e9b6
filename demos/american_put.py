"""Price an American put with one obstacle problem a time step, and check it on a binomial tree."""

from mpi4py import MPI

import banachvi as bvi

case = bvi.catalog.build("american-put", rate=0.05, volatility=0.2, cells=400, steps=20)
result = bvi.solve(case.problem)
found = case.quantities(result)

assert abs(found["price"] - found["binomial_price"]) < 1e-2
case.plot(result, "results/american_put.png")
if MPI.COMM_WORLD.rank == 0:
    print(f"price {found['price']:.4f}; on a binomial tree {found['binomial_price']:.4f}")
    print(f"exercise at once below {found['exercise_boundary']:.2f}")
    print(f"{result.iterations} Newton steps in all")
