"""How the sphere obstacle's steps, time and memory grow with the mesh and fall with the ranks."""

from harness import REPEATS, median_process, report


def row(cells, ranks):
    command = ["-m", "banachvi", "solve", "sphere-obstacle", "--set", f"cells={cells}", "--json"]
    run = median_process(command, ranks, repeats=REPEATS if cells <= 256 else 2)
    return {
        "cells a side": cells,
        "ranks": ranks,
        "steps": run["iterations"],
        "max nodal error": f"{run['quantities']['max_error']:.3e}",
        "solve, s": run["seconds"],
        "process, s": run["process_seconds"],
        "peak MB a rank": run["peak_mb"],
    }


rows = {key: row(*key) for key in [(64, 1), (256, 1), (256, 2), (256, 3), (1024, 1), (1024, 2)]}
if len({rows[256, ranks]["max nodal error"] for ranks in (1, 2, 3)}) > 1:
    raise RuntimeError("the answer depends on the number of ranks")


def ratio(column, above, below):
    return rows[above][column] / rows[below][column]


report(
    "obstacle_scaling",
    "Sphere obstacle: growth with the mesh, and ranks",
    "`banachvi solve sphere-obstacle --set cells=N`, each run a new process.",
    list(rows.values()),
    {
        "obstacle: most Newton steps": (max(row["steps"] for row in rows.values()), "<= 6"),
        "obstacle, 16 times the unknowns: solve": (ratio("solve, s", (1024, 1), (256, 1)), "<= 20"),
        "obstacle, 16 times the unknowns: process": (
            ratio("process, s", (1024, 1), (256, 1)),
            "<= 20",
        ),
        "obstacle, 16 times the unknowns: memory": (
            ratio("peak MB a rank", (1024, 1), (256, 1)),
            "<= 20",
        ),
        "obstacle, 1024 a side: 1 rank / 2 ranks": (
            ratio("solve, s", (1024, 1), (1024, 2)),
            ">= 1.7",
        ),
    },
)
