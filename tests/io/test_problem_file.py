import contextlib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from banachvi import InputError
from banachvi.io.problem_file import MOST_CHARACTERS, parse_setting, read_problem_file

SAMPLE = (Path(__file__).with_name("files") / "problem-1.toml").read_text()
HEAD = 'version = 1\nproblem = "lp-volterra"\n'


def read(folder, data):
    path = folder / "pröblem file.toml"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_problem_file(path)


@pytest.mark.parametrize(
    "data",
    [
        SAMPLE,
        SAMPLE.encode("utf-8-sig"),
        SAMPLE.encode("utf-16"),
        SAMPLE.encode("utf-16-be"),
        ("# Données\n" + SAMPLE).encode("latin-1"),
        SAMPLE.replace("\n", "\r\n"),
        SAMPLE.replace("\n", " \t\n\n").rstrip(),
        SAMPLE.replace("version", "Version").replace("solver", "SOLVER").replace("tol", "Tol"),
        SAMPLE.replace("max_iter", "max-iter"),
    ],
    ids=range(9),
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, data):
    file = read(tmp_path, data)
    assert (file.problem, file.folder) == ("lp-volterra", tmp_path)
    assert file.parameters == {"p": 1.5, "cells": 20, "geometry": "lp"}
    solver = {"method": "korpelevich-cut", "tol": 1e-9, "max_iter": 500}
    assert file.solver == {**solver, "options": {"delta": 0.4}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "[paramters]\n", "line 3: unknown key 'paramters'; did you mean 'parameters'"),
        (HEAD + "[parameters]\np = 1,5", "line 4: .*write a number as 0.5"),
        (HEAD + "[parameters]\nload = sin(x)", 'line 4: .*in "quotes"'),
        (HEAD + "[parameters]\nload = \u201cx\u201d", "line 4: .*straight quotes"),
        (HEAD + '[parameters]\nmesh = "C:\\meshes"', "line 4: .*single quotes"),
        (HEAD + "[parameters]\np = 2\np = 3", "line 5: "),
        (HEAD + "[parameters]\nE = [1,\n", "line 4: "),
        (HEAD + "[solver]\ntol = 1\nTOL = 2", "line 5: TOL is given twice"),
        (HEAD + "[solver]\noptions = 3", "line 4: options must be a table"),
        (HEAD + "solver = 3", "line 3: solver must be a table"),
        (HEAD.replace("1", "2"), "line 1: version is 2, and this release reads 1"),
        ("version = 1\nproblem = 3", "line 2: problem must be a name"),
        ("", "`version = 1` is missing"),
        (HEAD + "a = " + "[" * 5000 + "]" * 5000, "nested at most"),
        (HEAD + "a." * 100_000 + "a = 1", "nested at most"),
        (HEAD + "a = " + "9" * 5000, "digits"),
        (HEAD + "a = 0x" + "f" * 5000, "digits"),
        (HEAD + " " * MOST_CHARACTERS, "at most 8,388,608 characters"),
    ],
    ids=range(18),
)
def test_a_fault_is_named_with_its_file_and_line(tmp_path, text, message):
    with pytest.raises(InputError, match=f"pröblem file.toml.*{message}"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("[20, 18]", [20, 18]),
        ("1e-3", 1e-3),
        (".5", 0.5),
        ("True", True),
        ("sin(x)^2", "sin(x)^2"),
        ("my meshes/a=b.msh", "my meshes/a=b.msh"),
        ("2024-01-01", "2024-01-01"),
        ("1\nother = 2", "1\nother = 2"),
        ("", ""),
    ],
)
def test_a_setting_is_toml_or_else_text(text, value):
    assert parse_setting(f"key={text}") == ("key", value)


PIECES = [
    *"[]{}=,.\"'#\\\n\0 -",
    "version",
    "solver",
    "options",
    "TRUE",
    "1",
    "nan",
    '"""',
    "\u2028",
]
EDITS = st.lists(st.tuples(st.integers(0, len(SAMPLE)), st.integers(0, 9), st.sampled_from(PIECES)))


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(edits=EDITS)
def test_any_edit_gives_a_file_or_a_one_line_error(tmp_path_factory, edits):
    text = SAMPLE
    for place, length, piece in edits[:4]:
        text = text[:place] + piece + text[place + length :]
    with contextlib.suppress(InputError):
        assert isinstance(parse_setting(text)[0], str)
    try:
        assert isinstance(read(tmp_path_factory.getbasetemp(), text).solver, dict)
    except InputError as error:
        assert "\n" not in str(error) and "file.toml" in str(error)
