"""Three firms on a river share two limits on its pollution (Krawczyk and Uryasev, 2000)."""

from mpi4py import MPI

import banachvi as bvi


def firm(i, a, b):
    def loss(x):
        price = 3 - 0.01 * x.sum()
        return (a + b * x[i] - price) * x[i]

    return bvi.Player(loss, bvi.Box(lower=0.0))


firms = [firm(0, 0.10, 0.01), firm(1, 0.12, 0.05), firm(2, 0.15, 0.01)]
limits = bvi.HalfSpace([3.25, 1.25, 4.125], 100) & bvi.HalfSpace([2.2915, 1.5625, 2.8125], 100)
result = bvi.solve(bvi.Game(3, firms, shared=limits))

if MPI.COMM_WORLD.rank == 0:
    print("output                 ", result.x)
    print("profit                 ", -result.costs)
    print("price of each limit    ", result.multipliers)
    print("gain by a best response", result.gains)
