"""What every benchmark shares: timing, and the tables that go into the performance page."""

from __future__ import annotations

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

RESULTS = Path("results/benchmarks")
REPEATS = int(os.environ.get("BENCH_REPEATS", "3"))


def timed[T](action: Callable[[], T], repeats: int = REPEATS) -> tuple[float, T]:
    """The median seconds of `action`, and its last value."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        value = action()
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds), value


def process(arguments: Sequence[Any], ranks: int = 1) -> dict[str, Any]:
    """Run `python ARGUMENTS`, whose last line is JSON; adds `process_seconds` and `peak_mb`.

    The peak is that of the largest rank.
    """
    launcher = [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks)] * (ranks > 1)
    began = time.perf_counter()
    command = [*launcher, sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        assert child.stdout is not None
        lines = child.stdout.read().splitlines()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(command)} failed")
    measured = {"process_seconds": time.perf_counter() - began, "peak_mb": usage.ru_maxrss / 1024}
    return {**(json.loads(lines[-1]) if lines else {}), **measured}


def median_process(
    arguments: Sequence[Any], ranks: int = 1, repeats: int = REPEATS
) -> dict[str, Any]:
    """`process`, repeated, with the median of each time and of the peak."""
    runs = [process(arguments, ranks) for _ in range(repeats)]
    keys = [key for key in runs[0] if key.endswith(("seconds", "_mb"))]
    return {**runs[0], **{key: statistics.median(run[key] for run in runs) for key in keys}}


def report(
    name: str,
    title: str,
    method: str,
    rows: Sequence[Mapping[str, Any]],
    ratios: Mapping[str, tuple[float, str]] | None = None,
) -> None:
    """Print a table, and keep it for the performance page.

    Args:
        name: The table's file name.
        title: Its heading.
        method: A few sentences of Markdown: what was run, the peer's settings, how the answers
            were compared.
        rows: Its rows, each a mapping from column headings to values.
        ratios: Headline ratios by label, each with its target, such as ">= 10" or "<= 4".
    """
    table = {"title": title, "method": method, "rows": list(rows), "ratios": dict(ratios or {})}
    RESULTS.mkdir(parents=True, exist_ok=True)
    (RESULTS / f"{name}.json").write_text(json.dumps(table, indent=1, default=float))
    print(f"\n{title}\n\n{markdown(rows)}")
    for label, (ratio, target) in (ratios or {}).items():
        print(f"{label}: {ratio:.3g} (target {target})")


def markdown(rows: Sequence[Mapping[str, Any]]) -> str:
    """A Markdown table."""
    headings = list(dict.fromkeys(key for row in rows for key in row))
    lines = [headings, ["---"] * len(headings)]
    lines += [[_cell(row.get(key, "")) for key in headings] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= value < 1e7 else f"{value:.3g}"
    return f"{value:,}" if type(value) is int else str(value)
