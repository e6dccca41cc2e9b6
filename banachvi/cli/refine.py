"""`banachvi refine`."""

from __future__ import annotations

from typing import Any

import click

from banachvi.cli._studies import parse_sweep, run_study, study_options
from banachvi.errors import InputError
from banachvi.study.compare import refinement_study


@click.command("refine")
@click.option("--cells", metavar="A,B", help="The meshes, by the problem's parameter `cells`.")
@click.option("--over", metavar="KEY=A,B", help="The meshes, by another parameter.")
@click.option(
    "--levels",
    type=click.IntRange(min=1),
    help="How many meshes to make by halving the problem's own.  [default: 4]",
)
@study_options
def command(cells: str | None, over: str | None, levels: int | None, **given: Any) -> int:
    """Show errors, orders and iteration counts of each PROBLEM over meshes."""
    if sum(choice is not None for choice in (cells, over, levels)) > 1:
        raise InputError("give only one of --cells, --over and --levels")
    listed = over if cells is None else f"cells={cells}"
    meshes = levels or 4 if listed is None else dict([parse_sweep(listed)])
    return run_study(refinement_study, meshes=meshes, **given)
