"""`banachvi compare`."""

from __future__ import annotations

from typing import Any

import click

from banachvi.cli._studies import run_study, study_options
from banachvi.errors import InputError
from banachvi.study.compare import compare


@click.command("compare")
@study_options
@click.option("--resume", is_flag=True, help="Keep the rows that an interrupted run left in DIR.")
def command(**given: Any) -> int:
    """Run methods side by side on each PROBLEM: a name, a FILE.toml or a FILE.py."""
    if not given["methods"]:
        raise InputError("name the methods, as in --methods extragradient,korpelevich-cut")
    return run_study(compare, **given)
