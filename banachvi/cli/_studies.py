"""What `banachvi compare` and `banachvi refine` share."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from banachvi.errors import InputError
from banachvi.io.problem_file import parse_setting
from banachvi.study.folder import document
from banachvi.study.output import to_json
from banachvi.study.results import Study

_OPTIONS = (
    click.argument("problems", nargs=-1, required=True, metavar="PROBLEM..."),
    click.option(
        "--methods",
        "--method",
        multiple=True,
        metavar="A,B",
        help="Names from `banachvi list`, FILE.py:CLASS, or all.",
    ),
    click.option(
        "--geometries",
        "--geometry",
        multiple=True,
        metavar="A,B",
        help="own, hilbert, lp, l2, euclidean, an exponent or FILE.py:NAME.",
    ),
    click.option(
        "--set", "parameters", multiple=True, metavar="KEY=VALUE", help="A problem's parameter."
    ),
    click.option("--sweep", multiple=True, metavar="KEY=A,B", help="Several values of one."),
    click.option(
        "--option",
        "options",
        multiple=True,
        metavar="[METHOD.]KEY=A,B",
        help="One or several values of a method's option.",
    ),
    click.option("--tol", type=float, help="The bound on the residual.  [default: 1e-8]"),
    click.option("--max-iter", type=int, help="The most iterations of a run.  [default: 10000]"),
    click.option("--time-limit", type=float, metavar="SECONDS", help="When to give up a run."),
    click.option("--seed", type=int, help="Of the global random generators.  [default: 0]"),
    click.option(
        "--out",
        type=click.Path(path_type=Path),
        metavar="DIR",
        help="Write tables, figures, a report and the record here.",
    ),
    click.option("--force", is_flag=True, help="Overwrite earlier results in DIR."),
    click.option("--json", "as_json", is_flag=True, help="Print the rows and record as JSON."),
    click.option("--quiet", is_flag=True, help="Show no progress."),
)


def study_options(command: Callable[..., int]) -> Callable[..., int]:
    """Give a command the arguments of `run_study`."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def run_study(function: Callable[..., Study], as_json: bool, quiet: bool, **given: Any) -> int:
    """Call `compare` or `refinement_study` and print the study; 1 if it was interrupted."""
    given["methods"] = split(",".join(given["methods"])) if given["methods"] else None
    given["geometries"] = values(",".join(given["geometries"])) if given["geometries"] else None
    given["parameters"] = dict(map(parse_setting, given["parameters"]))
    for key in ("sweep", "options"):
        lists: dict[str, list[Any]] = {}
        for name, listed in map(parse_sweep, given[key]):
            lists.setdefault(name, []).extend(listed)
        given[key] = lists
    with contextlib.redirect_stdout(sys.stderr) if as_json else contextlib.nullcontext():
        study = function(**given, progress=not quiet)
    print(to_json(document(study)) if as_json else study)
    if given["out"] and study.rows and not as_json:
        print(f"\nResults are in {given['out']}")
    return 0 if study.finished else 1


def parse_sweep(text: str) -> tuple[str, list[Any]]:
    """The key and the values of KEY=A,B."""
    key, equals, listed = text.partition("=")
    if not (key.strip() and equals):
        raise InputError(f"expected KEY=A,B, not {text!r}")
    return key.strip(), values(listed)


def values(text: str) -> list[Any]:
    """The values of a list, each read as that of --set."""
    return [parse_setting(f"value={item}")[1] for item in split(text)]


def split(text: str) -> list[str]:
    """The items between those commas that are outside brackets and quotes."""
    items, depth, quote = [""], 0, ""
    for character in text:
        if quote or (character in "\"'" and (depth or not items[-1].strip())):
            quote = "" if character == quote else quote or character
        else:
            depth += (character in "([{") - (character in ")]}")
        if character == "," and not (depth or quote):
            items.append("")
        else:
            items[-1] += character
    if not (found := [item.strip() for item in items if item.strip()]):
        raise InputError(f"expected one or more values with commas between them, not {text!r}")
    return found
