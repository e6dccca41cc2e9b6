import pytest

from banachvi.cli import main
from banachvi.study.figures import charts

OWN_FILE = """
from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import banachvi as bvi
from banachvi.catalog import Case, Entry
from banachvi.methods import Method, State


@dataclass(frozen=True, kw_only=True)
class Gradient(Method):
    tau: float = 0.5

    def step(self, run, state):
        return State(run.descend(state.x, run.T(state.x), self.tau))


class Broken(Method):
    def step(self, run, state):
        return State(state.x + 1 / 0)


@dataclass(frozen=True, kw_only=True)
class Shift(Entry):
    n: int = 3
    upper: float = float("inf")

    def build(self, comm=None):
        target = 1 + np.random.rand(self.n)
        problem = bvi.VI(bvi.Euclidean(self.n), lambda x: x - target, bvi.Box(0, self.upper))
        return Case(
            problem=problem,
            error=lambda result: np.linalg.norm(result.x - target) / np.linalg.norm(target),
        )


problem = Shift
"""


@pytest.fixture
def own(tmp_path, monkeypatch):
    """A working folder that holds a user's own.py."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(OWN_FILE)
    return tmp_path


@pytest.fixture
def no_charts(monkeypatch):
    """Output folders without their figures, which take most of the time."""
    monkeypatch.setattr(charts, "charts_of", lambda study: {})


@pytest.fixture
def banachvi(capsys):
    """Runs a command line, and gives its exit code, stdout and stderr."""

    def run(line):
        return main(line.split()), *capsys.readouterr()

    return run
