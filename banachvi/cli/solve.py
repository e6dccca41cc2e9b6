"""`banachvi solve`."""

from __future__ import annotations

import contextlib
import sys
from pathlib import Path
from typing import Any

import click

from banachvi.cli._printing import flattened, print_pairs
from banachvi.io.problem_file import parse_setting
from banachvi.linalg.ranks import world
from banachvi.study.job import Job
from banachvi.study.output import output_folder, to_json, write_outcome


@click.command("solve")
@click.argument("problem")
@click.option(
    "--set",
    "parameters",
    multiple=True,
    metavar="KEY=VALUE",
    help="A parameter of the problem, in TOML.",
)
@click.option("--method", help="A name from `banachvi list`.  [default: auto]")
@click.option(
    "--option", "options", multiple=True, metavar="KEY=VALUE", help="A parameter of the method."
)
@click.option("--tol", type=float, help="The bound on the residual.  [default: 1e-8]")
@click.option("--max-iter", type=int, help="The most iterations.  [default: 10000]")
@click.option("--time-limit", type=float, metavar="SECONDS", help="When to give up.")
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", help="Write the results here."
)
@click.option("--force", is_flag=True, help="Overwrite earlier results in DIR.")
@click.option("--json", "as_json", is_flag=True, help="Print the summary as one JSON object.")
@click.option("--quiet", is_flag=True, help="Show no progress.")
def command(
    problem: str,
    parameters: tuple[str, ...],
    options: tuple[str, ...],
    out: Path | None,
    force: bool,
    as_json: bool,
    quiet: bool,
    **settings: Any,
) -> int:
    """Solve PROBLEM: a name from `banachvi list`, a FILE.toml or a FILE.py."""
    solver = {key: value for key, value in settings.items() if value is not None}
    solver["options"] = dict(map(parse_setting, options))
    job = Job.load(problem).updated(dict(map(parse_setting, parameters)), solver)
    with output_folder(out, force=force) if out else contextlib.nullcontext() as draft:
        with contextlib.redirect_stdout(sys.stderr) if as_json else contextlib.nullcontext():
            outcome = job.run(progress=not quiet)
            summary = outcome.summary()
        # Printed first, so that a failure to write loses nothing that was computed.
        if as_json:
            print(to_json(summary))
        else:
            _print_summary(summary)
        if draft:
            write_outcome(draft, outcome, summary)
    if out and not as_json:
        print(f"\nResults are in {out}")
    if not outcome.result.converged and world().rank == 0:
        print("error:", outcome.result.message, file=sys.stderr)
    return 0 if outcome.result.converged else 1


def _print_summary(summary: dict[str, Any]) -> None:
    ranks = f"{summary['ranks']} rank{'s' * (summary['ranks'] > 1)}"
    print(f"{summary['problem']}: {summary['status']}\n")
    run = {
        "method": f"{summary['method']}, in {summary['geometry']}",
        "unknowns": f"{summary['unknowns']:,} on {ranks}",
        "iterations": f"{summary['iterations']} ({summary['evaluations']} evaluations)",
        "residual": f"{summary['residual']:.2e}",
        "seconds": f"{summary['seconds']:.3f} (set-up {summary['setup_seconds']:.3f})",
    }
    quantities = list(flattened(summary["quantities"]))
    print_pairs([*run.items(), *[("", "")] * bool(quantities), *quantities], "  ")
