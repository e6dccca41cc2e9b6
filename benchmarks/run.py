"""Runs the benchmarks one at a time, and writes their tables into docs/performance.md.

Usage: python benchmarks/run.py [NAME]... [--page]

With names it runs only those, and writes the page only if asked, from all the tables so far.
"""

from __future__ import annotations

import json
import os
import platform
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

from harness import RESULTS, markdown
from matplotlib.figure import Figure

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs" / "performance.md"
NOT_BENCHMARKS = {"harness", "run"}


def run(names: list[str]) -> list[str]:
    """Returns the names of those that failed."""
    environment = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    return [
        name
        for name in names
        if subprocess.run([sys.executable, HERE / f"{name}.py"], env=environment).returncode
    ]


def hardware() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    processor = model[1] if model else platform.machine()
    python = platform.python_version()
    return f"{os.cpu_count()} cores ({processor}), {memory:.0f} GiB, Python {python}"


def margin(ratio: float, target: str) -> float:
    """How many times better than its target a ratio is."""
    relation, bound = target.split()
    return ratio / float(bound) if relation.startswith(">") else float(bound) / max(ratio, 1e-2)


def draw(ratios: dict[str, Any], path: Path) -> None:
    margins = [margin(*entry) for entry in ratios.values()]
    figure = Figure(figsize=(10, 1 + 0.24 * len(ratios)), layout="constrained")
    axes = figure.subplots()
    colours = ["#2a7fb8" if value >= 1 else "#d9772b" for value in margins]
    labels = [label.replace("`", "") for label in ratios]
    axes.barh(labels, [value - 1 for value in margins], left=1, color=colours)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xscale="log", xlabel="times better than the target", ylim=(len(ratios) - 0.5, -0.5))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.tick_params(labelsize=8)
    figure.savefig(path, dpi=100)


def write_page() -> None:
    tables = [json.loads(file.read_text()) for file in sorted(RESULTS.glob("*.json"))]
    ratios = {label: entry for table in tables for label, entry in table["ratios"].items()}
    draw(ratios, PAGE.parent / "images" / "targets.png")
    summary = [
        {
            "measure": label,
            "value": ratio,
            "target": target.replace(">=", "≥").replace("<=", "≤"),
            "met": "yes" if margin(ratio, target) >= 1 else "**no**",
        }
        for label, (ratio, target) in ratios.items()
    ]
    sections = [
        f"Measured on {hardware()}.",
        "## Targets\n\n![Each ratio beside its target](images/targets.png)",
        markdown(summary),
        *(f"## {t['title']}\n\n{t['method']}\n\n{markdown(t['rows'])}" for t in tables),
    ]
    before, _, after = re.split(r"<!-- (?:begin|end): make bench -->", PAGE.read_text())
    written = "\n\n".join(["<!-- begin: make bench -->", *sections, "<!-- end: make bench -->"])
    PAGE.write_text(before + written + after)


if __name__ == "__main__":
    os.chdir(HERE.parent)
    every = sorted({file.stem for file in HERE.glob("*.py")} - NOT_BENCHMARKS)
    chosen = [name for name in sys.argv[1:] if name != "--page"]
    if failed := run(chosen if sys.argv[1:] else every):
        sys.exit(f"error: {', '.join(failed)} failed, so the page is as it was")
    if "--page" in sys.argv or not chosen:
        write_page()
