"""The environmental game, stated from (38)-(39) of Iusem and Nasri (2010).

The states are (S1, S2, P), and the controls (e1, I11, I12, e2, I22, I21).
"""

from mpi4py import MPI

import numpy as np

import banachvi as bvi

a, b, d, rho, gamma, caps = (2, 1), (10, 6), (0.6, 0.3), (1, 0.5), (0.5, 0.6), (20, 18)


def country(i, j):
    e, home, abroad, host = 3 * i, 3 * i + 1, 3 * i + 2, 3 * j + 1
    B, R = np.zeros((3, 3)), np.zeros((6, 6))
    B[i] = B[2] = 1, -gamma[i], -gamma[j]
    R[e, e], R[home, home], R[abroad, abroad] = 1, a[i], a[j]
    R[abroad, host] = R[host, abroad] = a[j]
    return bvi.LQPlayer(
        B,
        R=R,
        r=[-b[i], 0, 0],
        q=[0, 0, d[i]],
        q_T=[0, 0, rho[i]],
        lower=0,
        upper=[b[i], None, None],
    )


accounts = [bvi.LQConstraint(caps[i], terminal=np.eye(3)[i]) for i in range(2)]
game = bvi.DifferentialGame(0, [country(0, 1), country(1, 0)], horizon=10, constraints=accounts)
result = bvi.solve(game)
result.plot("results/differential_game.png")

case = bvi.catalog.build("environmental-game", cells=1000)
catalogue = case.quantities(bvi.solve(case.problem))
if MPI.COMM_WORLD.rank == 0:
    print("welfare    ", -result.costs, "catalogue:", np.array(catalogue["welfare"]))
    print("multipliers", result.multipliers, "catalogue:", np.array(catalogue["multipliers"]))
    print("S1, S2, P  ", result.final_state)
    print("gains      ", result.gains)
