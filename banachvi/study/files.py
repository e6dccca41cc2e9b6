"""Files that appear whole or not at all."""

from __future__ import annotations

import os
from pathlib import Path

from banachvi.errors import InputError
from banachvi.io.text import PathLike


def as_path(path: object) -> Path:
    """`path` as a Path, or an error."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a path must be text or a Path, not {type(path).__name__}")
    return Path(path)


def write_file(path: PathLike, contents: bytes | str) -> None:
    """Write or replace a file, and make its folder. Not collective."""
    path = as_path(path)
    partial = path.parent / f".{path.name}.{os.getpid()}"
    data = contents.encode(errors="replace") if isinstance(contents, str) else contents
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(data)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from None
