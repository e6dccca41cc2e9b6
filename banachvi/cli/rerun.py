"""`banachvi rerun`."""

from __future__ import annotations

from pathlib import Path

import click

from banachvi.study.rerun import rerun
from banachvi.study.results import Study


@click.command("rerun")
@click.argument("record", type=click.Path(path_type=Path))
@click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help="Write it anew here.")
@click.option("--force", is_flag=True, help="Overwrite earlier results in DIR.")
@click.option("--quiet", is_flag=True, help="Show no progress.")
def command(record: Path, out: Path | None, force: bool, quiet: bool) -> int:
    """Run an output again from its RECORD: its folder, its JSON file or its report."""
    again = rerun(record, out=out, force=force, progress=not quiet)
    print(again)
    outcome = again.outcome
    return 0 if (outcome.finished if isinstance(outcome, Study) else outcome.converged) else 1
