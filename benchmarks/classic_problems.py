"""Time to 1e-8 on the classic complementarity problems: `auto` beside Siconos."""

from __future__ import annotations

import functools
import json
import os
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
from harness import REPEATS, report, timed
from peers.classic import PROBLEMS

import banachvi as bvi


def by_siconos() -> dict[str, Any]:
    """Debian's python3-siconos is built for the system's Python; without it, no peer."""
    python = os.environ.get("SICONOS_PYTHON", "/usr/bin/python3")
    script = Path(__file__).parent / "peers" / "siconos_classic.py"
    try:
        run = subprocess.run([python, script, str(REPEATS)], capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        print(f"{python} cannot run Siconos: install python3-siconos, or set SICONOS_PYTHON")
        return {}
    return json.loads(next(line for line in run.stdout.splitlines() if line.startswith(b"{")))


def by_auto(F: Any, starts: list[Any]) -> list[Any]:
    problem = bvi.VI(bvi.Euclidean(len(starts[0])), F, bvi.Box(lower=0))
    return [bvi.solve(problem, x0=start).x for start in starts]


def solved(F: Any, points: list[Any]) -> str:
    with np.errstate(all="ignore"):
        count = sum(np.abs(np.minimum(x, F(np.array(x)))).max() <= 1e-7 for x in points)
    return f"{count} of {len(points)}"


def main() -> None:
    peer, rows = by_siconos(), []
    for name, (F, starts) in PROBLEMS.items():
        seconds, points = timed(functools.partial(by_auto, F, starts))
        row = {
            "problem": name,
            "solved": solved(F, points),
            "ms": 1e3 * seconds / len(starts),
        }
        if name in peer:
            row["Siconos solved"] = solved(F, peer[name][1])
            row["Siconos ms"] = 1e3 * peer[name][0] / len(starts)
        rows.append(row)
    report(
        "classic_problems",
        "The classic complementarity problems",
        "`auto` with no options, beside Siconos's compiled `NCP_NEWTON_FB_FBLSA`. Both get "
        "the same Python function and take its Jacobian by differences; the two games are stated "
        "by their KKT conditions. A start counts as solved if max |min(x, F(x))| <= 1e-7. "
        "Times are means over the starts.",
        rows,
    )


if __name__ == "__main__":
    main()
