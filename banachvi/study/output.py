"""The folder that a run writes: summary, history, tables, picture and fields."""

from __future__ import annotations

import csv
import json
import math
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from banachvi.catalog.entry import Case
from banachvi.errors import InputError
from banachvi.linalg.ranks import world
from banachvi.problems.result import Result
from banachvi.study.job import Outcome

SUMMARY_VERSION = 1


@contextmanager
def output_folder(folder: Path, *, force: bool) -> Iterator[Path]:
    """Check `folder` now, and yield a draft whose files move into it if the block succeeds."""
    ranks = world()
    draft = ranks.on_root(lambda: _draft_in(folder, force))
    try:
        yield draft
        ranks.on_root(lambda: [file.replace(folder / file.name) for file in list(draft.iterdir())])
    finally:
        if ranks.rank == 0:
            shutil.rmtree(draft, ignore_errors=True)


def write_outcome(folder: Path, outcome: Outcome, summary: Mapping[str, Any]) -> None:
    """Write everything about a run into `folder`. Collective."""
    from banachvi.study.figures import save_picture

    case, result = outcome.case, outcome.result
    tables = {"history": result.history, **(case.tables(result) if case.tables else {})}
    if isinstance(result.x, np.ndarray) and not case.tables:
        tables["solution"] = {"index": np.arange(result.x.size), "x": result.x}

    def write_text() -> None:
        stored = {"version": SUMMARY_VERSION, **summary, **outcome.record()}
        (folder / "summary.json").write_text(to_json(stored, indent=2) + "\n")
        for name, columns in tables.items():
            write_csv(folder / f"{name}.csv", columns)

    world().on_root(write_text)
    if fields := fields_of(case, result):
        from banachvi.io.fields import write_fields

        write_fields(folder, fields)
    save_picture(folder / "solution.png", case, result, title=outcome.job.problem)


def fields_of(case: Case, result: Result) -> Mapping[str, Any]:
    """The Functions that show a result."""
    if case.fields:
        return case.fields(result)
    return {"solution": result.x} if hasattr(result.x, "function_space") else {}


def to_json(value: Any, indent: int | None = None) -> str:
    """Strict JSON, in which NaN is null and an infinity is the text "inf" or "-inf"."""
    return json.dumps(_plain(value), indent=indent, allow_nan=False)


def write_csv(path: Path, columns: Mapping[str, Any]) -> None:
    """Write named columns of equal length."""
    with path.open("w", newline="", encoding="utf-8") as file:
        rows = [list(columns), *zip(*columns.values(), strict=True)]
        csv.writer(file).writerows([_inert(cell) for cell in row] for row in rows)


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading quote."""
    runs = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if runs else cell


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if isinstance(value, str | int | float | None) else str(value)


def _draft_in(folder: Path, force: bool) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        earlier = [file.name for file in folder.iterdir() if not file.name.startswith(".")]
        if earlier and not force:
            raise InputError(f"{folder} already holds {min(earlier)}: use --force to overwrite")
        return Path(tempfile.mkdtemp(prefix=".draft-", dir=folder))
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
