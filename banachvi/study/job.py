"""One run of a named problem: what to solve and how, and the summary of how it went."""

from __future__ import annotations

import dataclasses
import runpy
import time
import typing
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from banachvi import catalog, methods
from banachvi.catalog.entry import Case, Entry
from banachvi.errors import InputError, unknown_name
from banachvi.io.problem_file import read_problem_file
from banachvi.linalg.ranks import world
from banachvi.problems.result import Result
from banachvi.problems.vi import VI
from banachvi.solve import solve

_SETTINGS = ("method", "options", "tol", "scale", "max_iter", "time_limit", "x0")


@dataclass(frozen=True)
class Job:
    """A problem, by catalogue name or Python file, with its parameters and solver settings."""

    problem: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    solver: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def load(cls, source: str) -> Job:
        """The job of a problem file; any other `source` is a problem with its defaults."""
        if not source.lower().endswith(".toml"):
            return cls(source)
        file = world().on_root(lambda: read_problem_file(Path(source)))
        if _is_script(file.problem):
            return cls(str(file.folder / file.problem), file.parameters, file.solver)
        kinds = typing.get_type_hints(catalog.lookup(file.problem))
        parameters = {
            key: str(file.folder / value) if _is_path(kinds.get(key), value) else value
            for key, value in file.parameters.items()
        }
        return cls(file.problem, parameters, file.solver)

    def updated(self, parameters: Mapping[str, Any], solver: Mapping[str, Any]) -> Job:
        """This job with some parameters and settings replaced."""
        kept = dict(self.solver)
        if solver.get("method", kept.get("method")) != kept.get("method"):
            kept.pop("options", None)  # they were another method's
        options = {**kept.get("options", {}), **solver.get("options", {})}
        return Job(
            self.problem, {**self.parameters, **parameters}, {**kept, **solver, "options": options}
        )

    def run(self, **extra: Any) -> Outcome:
        """Build and solve, with `extra` arguments for `solve`. Collective."""
        for key in self.solver:
            if key not in _SETTINGS:
                raise unknown_name("solver setting", key, _SETTINGS)
        settings = dict(self.solver)
        method = methods.lookup(settings.pop("method", "auto"), settings.pop("options", None))
        entry = self._entry()
        began = time.perf_counter()
        case = entry.build()
        building = time.perf_counter() - began
        result = solve(
            case.problem, method, geometry=case.geometry, check=False, **settings, **extra
        )
        return Outcome(self, entry, case, result, building + result.setup_seconds)

    def _entry(self) -> Entry:
        kind = (
            _entry_in(Path(self.problem))
            if _is_script(self.problem)
            else catalog.lookup(self.problem)
        )
        return kind.configured(self.parameters)


@dataclass(frozen=True, eq=False)
class Outcome:
    """A job that has run."""

    job: Job
    entry: Entry
    case: Case
    result: Result
    setup_seconds: float

    def summary(self) -> dict[str, Any]:
        """What `--json` prints. Collective."""
        result = self.result
        return {
            "problem": self.job.problem,
            "method": result.method,
            "geometry": result.geometry,
            "converged": result.converged,
            "status": result.status,
            "iterations": result.iterations,
            "evaluations": result.evaluations,
            "residual": result.residual,
            "unknowns": result.problem.space.unknowns,
            "ranks": world().size,
            "setup_seconds": self.setup_seconds,
            "seconds": result.seconds,
            "quantities": dict(self.case.quantities(result)) if self.case.quantities else {},
        }

    def record(self) -> dict[str, Any]:
        """The parameters and settings that the run had."""
        return {"parameters": dataclasses.asdict(self.entry), "solver": dict(self.job.solver)}


def _is_script(problem: str) -> bool:
    return problem.lower().endswith(".py")


def _is_path(annotation: Any, value: Any) -> bool:
    is_text = isinstance(value, str) and value.lower() != "none"
    return is_text and Path in (annotation, *typing.get_args(annotation))


def _entry_in(script: Path) -> type[Entry]:
    """The `problem` that a Python file defines: a VI, a Case, or a subclass of Entry."""
    if not script.is_file():
        raise InputError(f"{script}: no such file")
    problem = runpy.run_path(str(script)).get("problem")
    if isinstance(problem, type) and issubclass(problem, Entry):
        return problem
    if not isinstance(problem, VI | Case):
        raise InputError(f"{script} must set `problem` to a VI, a Case or a subclass of Entry")

    class Ready(Entry):
        def build(self, comm: Any = None) -> Case:
            return problem if isinstance(problem, Case) else Case(problem=problem)

    return Ready
