"""Running the trials of a study, one row each."""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from banachvi.catalog.entry import Case, Entry
from banachvi.errors import InputError, check_integer, check_number, one_line
from banachvi.io.text import PathLike
from banachvi.linalg.ranks import world
from banachvi.methods.method import Method
from banachvi.problems.result import Result
from banachvi.study.folder import STUDY_VERSION, StudyFolder
from banachvi.study.job import Job
from banachvi.study.orders import Orders, cell_width
from banachvi.study.record import Recorder, environment
from banachvi.study.results import Row, Study, finite

_SHORT = 1.0  # seconds; a shorter run is made twice, or it would time first imports
_MOST_POINTS = 300  # of a history, spaced evenly, and as many again spaced geometrically


@dataclass(frozen=True, eq=False)
class Trial:
    """A job, and the `problem`, `method`, `geometry` and `mesh` of its row.

    Trials that follow one another with the same `entry` share one built problem.
    """

    labels: dict[str, str]
    job: Job
    entry: Entry
    method: Method

    def __post_init__(self) -> None:
        # Caught only by `solve`, these would pass for a method that refuses the problem.
        for key in ("tol", "scale", "time_limit"):
            if self.job.solver.get(key) is not None:
                check_number(key, self.job.solver[key], at_least=0)
        check_integer("max_iter", self.job.solver.get("max_iter", 0))


def run_trials(
    kind: str,
    trials: Sequence[Trial],
    *,
    out: PathLike | None,
    force: bool,
    resume: bool = False,
    progress: bool,
) -> Study:
    """Run each trial on all ranks. With `out`, each row is on disk before the next begins."""
    ranks = world()
    record = ranks.on_root(lambda: _record(kind, trials))
    if resume and out is None:
        raise InputError("to resume, name the folder of the interrupted study as out")
    folder = None if out is None else StudyFolder(out, force=force, resume=resume)
    study = Study(folder.earlier_rows(record) if folder and resume else [], record)
    orders = Orders() if kind == "refine" else None
    built: tuple[Entry, Case] | None = None
    try:
        for trial in trials[len(study.rows) :]:
            if built is None or built[0] is not trial.entry:
                built = None  # frees the last mesh before the next is made
                built = trial.entry, trial.job.build(trial.entry)
            row, result = _attempt(trial, built[1])
            if ranks.any(row.status == "interrupted"):
                break
            if orders:
                row = orders.measured(row, result, trial.job.solver.get("tol"))
            study.rows.append(ranks.gather(row)[0])
            record.update(ranks.on_root(environment))
            if folder:
                ranks.on_root(lambda: folder.write_rows(study))
            if progress and ranks.rank == 0:
                _announce(study.rows[-1], len(study.rows), len(trials))
    except KeyboardInterrupt:
        # Each rank is caught at another place, so nothing that follows may be collective.
        if folder and study.rows and ranks.rank == 0:
            folder.write_all(study)
        return study
    if folder and study.rows:
        ranks.on_root(lambda: folder.write_all(study))
    return study


def _record(kind: str, trials: Sequence[Trial]) -> dict[str, Any]:
    recorder = Recorder()
    jobs = [{"labels": t.labels, **recorder.job(t.job, t.entry, t.method)} for t in trials]
    closing = recorder.closing(trials[0].job.seed)
    return {"version": STUDY_VERSION, "kind": kind, **closing, "trials": jobs}


def _attempt(trial: Trial, case: Case) -> tuple[Row, Result | None]:
    space = case.problem.space
    known: dict[str, Any] = {**trial.labels, "unknowns": space.unknowns, "h": cell_width(space)}
    try:
        with space.ranks.together():
            result = _timed(trial, case)
    except InputError as error:
        # An empty set or a wrong shape is no method's fault, and ends the study.
        case.problem.discretise().starting_point(None)
        return Row(**known, status="not_applicable", note=one_line(error)), None
    except Exception as error:
        return Row(**known, status="error", note=one_line(error)), None
    chosen = (
        "" if result.method in trial.labels["method"] else f"{result.method}, {result.geometry}"
    )
    with np.errstate(all="ignore"):
        distance = case.error(result) if case.error and result.status != "interrupted" else None
    row = Row(
        **known,
        status=result.status,
        note=chosen if result.converged else result.message.partition(": ")[2].split("; ")[0],
        iterations=result.iterations,
        evaluations=result.evaluations,
        projections=result.projections,
        seconds=result.seconds,
        residual=finite(result.residual),
        error=finite(distance),
        history=_thinned(result),
    )
    return row, result


def _timed(trial: Trial, case: Case) -> Result:
    result = trial.job.solve(case, trial.method)
    if not result.converged or result.seconds >= _SHORT:
        return result
    again = trial.job.solve(case, trial.method)
    if again.status == "interrupted":
        return again
    same = again.converged and again.iterations == result.iterations
    if not (same and again.seconds < result.seconds):
        return result
    history = {**result.history, "seconds": again.history["seconds"]}
    return dataclasses.replace(result, seconds=again.seconds, history=history)


def _thinned(result: Result) -> dict[str, list[float]]:
    count = len(result.history["iteration"])
    marks = np.r_[np.linspace(1, count, _MOST_POINTS), np.geomspace(1, count, _MOST_POINTS)]
    kept = np.unique(marks.round().astype(int)) - 1
    kept = kept[np.isfinite(result.history["residual"][kept])]
    return {name: values[kept].tolist() for name, values in result.history.items()}


def _announce(row: Row, done: int, total: int) -> None:
    after = "" if row.iterations is None else f", {row.iterations} iterations"
    problem = " ".join(filter(None, [row.problem, row.mesh]))
    print(
        f"[{done}/{total}] {problem}, {row.solver}: {row.status}{after}",
        file=sys.stderr,
        flush=True,
    )
