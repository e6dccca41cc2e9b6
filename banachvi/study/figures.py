"""Pictures of results."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from banachvi.catalog.entry import Case
from banachvi.catalog.panels import Curves, Drawing
from banachvi.linalg.ranks import world
from banachvi.problems.result import Result


def save_picture(path: Path, case: Case, result: Result, *, title: str) -> None:
    """Draw a case's panels and the residual's history. Collective."""
    history = {result.method: (result.history["iteration"], result.history["residual"])}
    panels = [*(case.picture(result) if case.picture else [])]
    panels.append(Curves("Residual", history, "iteration", log_y=True))

    def draw() -> None:
        figure = Figure(figsize=(4 * len(panels), 3.4), layout="constrained")
        figure.suptitle(title)
        for axes, panel in zip(
            figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True
        ):
            axes.set_title(panel.title)
            if isinstance(panel, Curves):
                _draw_curves(axes, panel)
            elif isinstance(panel, Drawing):
                panel.draw(axes)
        figure.savefig(path, dpi=120)

    world().on_root(draw)


def _draw_curves(axes: Any, panel: Curves) -> None:
    for style, lines in (("-", panel.lines), ("--", panel.references)):
        for label, line in lines.items():
            axes.plot(*line, style, label=label)
    axes.set(xlabel=panel.xlabel, ylabel=panel.ylabel)
    axes.set(xscale="log" if panel.log_x else "linear", yscale="log" if panel.log_y else "linear")
    axes.legend()
