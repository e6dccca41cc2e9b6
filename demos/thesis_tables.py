"""Tables 3.1 and 3.2 of Singh (2010), with our counts beside the printed ones."""

import time

from mpi4py import MPI

import numpy as np

import banachvi as bvi
from banachvi.methods import BoxDescent, Fukushima, GapDescent, InteriorAnchor


def rho(k):
    return 3 / (k + 1) ** 0.8


def as_in_the_thesis(case, method):
    """The thesis stops when a step is shorter than 1e-5. Returns the result and the iterates."""
    path = []

    def stop(iterate):
        path.append(iterate.x)
        return len(path) > 1 and np.linalg.norm(path[-1] - path[-2]) <= 1e-5

    return bvi.solve(case.problem, method, tol=0, callback=stop, check=False), path


def show(*cells):
    if MPI.COMM_WORLD.rank == 0:
        print(f"{cells[0]:<31}" + "".join(f"{cell:>16}" for cell in cells[1:]).rstrip())


show("Table 3.1: iterations (error)", "Fukushima", "", "", "interior anchor")
show("example", *["printed", "rho = 3 / k^0.8", "defaults"] * 2)
PRINTED = [(7, 3), (6, 3), (5, 3), (5, 4), (7, 3), (7, 3), (9, 10)]
for number, counts in enumerate(PRINTED, 1):
    case, cells = bvi.catalog.build(f"thesis-3.{number}"), []
    for method, printed in zip((Fukushima, InteriorAnchor), counts, strict=True):
        results = as_in_the_thesis(case, method(rho=rho))[0], bvi.solve(case.problem, method())
        cells += [printed, *(f"{r.iterations} ({case.error(r):.0e})" for r in results)]
    show(f"3.{number}", *cells)

M, columns = 20.0, []
for name, printed in (
    ("thesis-3.8", [164, 443, 11, 3.429, 1.78e-12]),
    ("thesis-3.9", [77, 163, 40, 0.291, 2e-11]),
):
    case, began = bvi.catalog.build(name), time.perf_counter()
    result, path = as_in_the_thesis(case, GapDescent(M=M, beta=0.7, sigma=0.5, gamma=0.9))
    seconds = time.perf_counter() - began
    space, K = case.problem.space, case.problem.C
    F = case.problem.T.on(space).apply
    unprojected = sum(K.c(x - F(x) / (2 * M)).max() <= 0 for x in path[:-1])
    step = K.project(space, result.x - F(result.x) / (2 * M)) - result.x
    gap = -F(result.x) @ step - M * step @ step
    ours = [result.iterations, result.projections, unprojected, f"{seconds:.3f}", f"{gap:.1e}"]
    columns += [[*printed, ""], [*ours, f"{case.error(result):.0e}"]]

show("")
show("Table 3.2: gap descent, M = 20", "3.8 printed", "3.8 ours", "3.9 printed", "3.9 ours")
ROWS = ["iterations", "auxiliary problems", "of them with O(x) feasible", "seconds", "gap", "error"]
for row in zip(ROWS, *columns, strict=True):
    show(*row)

market = bvi.catalog.build("cournot")
result, _ = as_in_the_thesis(market, BoxDescent(c=0.5))
show("")
show("Cournot: box descent, c = 0.5", "printed", "ours")
show("iterations (error)", 33, f"{result.iterations} ({market.error(result):.0e})")
market.plot(bvi.solve(market.problem, BoxDescent(c=0.5)), "results/thesis_tables.png")
