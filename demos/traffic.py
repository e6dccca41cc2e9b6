"""Traffic in a small town, and Braess's paradox: a new road makes every trip slower."""

import numpy as np

import banachvi as bvi
from banachvi.linalg.ranks import world

links = [("start", "A"), ("A", "end"), ("start", "B"), ("B", "end"), ("A", "B")]
free_flow, slopes = np.array([0, 50, 50, 0, 10]), np.array([10, 1, 1, 10, 1])
for count, label in ((4, "without"), (5, "with")):
    problem = bvi.TrafficEquilibrium(
        links[:count],
        lambda flows, count=count: free_flow[:count] + slopes[:count] * flows,
        pairs=[("start", "end")],
        demand=6,
    )
    minutes = bvi.solve(problem).least_costs[0]
    if world().rank == 0:
        print(f"{label} the road from A to B a trip takes {minutes:.0f} minutes")

town = bvi.catalog.build("traffic")
town.plot(bvi.solve(town.problem, tol=1e-10), "results/traffic.png")
