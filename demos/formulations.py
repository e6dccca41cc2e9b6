"""Complementarity, minimisation, saddle points, fixed points and an economy, each in a line."""

from mpi4py import MPI

import numpy as np

import banachvi as bvi

PAYOFF = np.array([[0, 1, -2], [-1, 0, 1], [2, -1, 0]])
INDEFINITE = np.array([[1.0, 2.0], [2.0, 1.0]])


def demand(prices):
    income = 5 * prices[1] + 3 * prices[2]
    return [0.9 * income / prices[0], 0.1 * income / prices[1], 0]


problems = {
    "linear complementarity": bvi.LCP([[2, 1], [1, 2]], [-2, 3]),
    "nonlinear complementarity": bvi.NCP(2, lambda x: x**3 + x - [10, -2]),
    "mixed complementarity": bvi.MCP(2, lambda x: x**3 + x + 2, lower=[0, None]),
    "nearest semidefinite matrix": bvi.SemidefiniteCP(2, lambda X: X - INDEFINITE),
    "minimum on a disc": bvi.Minimization(2, lambda x: np.exp(x).sum(), bvi.Ball(1.0)),
    "matrix game": bvi.SaddlePoint(
        (3, 3), lambda x, y: x @ PAYOFF @ y, bvi.Simplex(), bvi.Simplex()
    ),
    "fixed point of the cosine": bvi.FixedPoint(1, np.cos),
    "activity and prices": bvi.WalrasianEconomy([0, 5, 3], demand, [[1, -1, -1]]),
}
for name, problem in problems.items():
    result = bvi.solve(problem)
    if MPI.COMM_WORLD.rank == 0:
        print(f"{name:28} {result.iterations:4} iterations  x = {result.x.round(6).tolist()}")
