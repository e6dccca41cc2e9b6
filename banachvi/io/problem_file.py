"""Problem files: a problem's name, its parameters and the solver's settings, in TOML."""

from __future__ import annotations

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from banachvi.errors import InputError, unknown_name
from banachvi.io.text import read_text

VERSION = 1


@dataclass(frozen=True)
class ProblemFile:
    """What a problem file says. Paths in it are relative to `folder`."""

    problem: str
    parameters: dict[str, Any]
    solver: dict[str, Any]
    folder: Path


def read_problem_file(path: Path) -> ProblemFile:
    """Read and check a problem file. Not collective."""
    text = read_text(path)
    try:
        return _checked(tomllib.loads(text), path.parent)
    except (tomllib.TOMLDecodeError, InputError) as error:
        raise InputError(f"{path}: {error}") from None


def parse_setting(text: str) -> tuple[str, Any]:
    """The key and value of KEY=VALUE. The value is TOML; what is not is taken as a string."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(f"expected KEY=VALUE, not {text!r}")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value


def _checked(document: dict[str, Any], folder: Path) -> ProblemFile:
    keys = ("version", "problem", "parameters", "solver")
    for key in document:
        if key not in keys:
            raise unknown_name("key", key, keys)
    if "version" not in document:
        raise InputError(f"the line `version = {VERSION}` is missing")
    if document["version"] != VERSION or isinstance(document["version"], bool):
        raise InputError(f"version is {document['version']!r}, and this release reads {VERSION}")
    if not isinstance(document.get("problem"), str):
        raise InputError('the line `problem = "NAME"` is missing')
    for table in ("parameters", "solver"):
        if not isinstance(document.setdefault(table, {}), dict):
            raise InputError(f"{table} must be a table, headed [{table}]")
    return ProblemFile(document["problem"], document["parameters"], document["solver"], folder)
