"""Files that appear whole or not at all."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

from banachvi.errors import InputError
from banachvi.io.text import PathLike


def as_path(path: object) -> Path:
    """`path` as a Path, or an error."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a path must be text or a Path, not {type(path).__name__}")
    return Path(path)


def write_file(path: PathLike, contents: str | bytes | memoryview | Iterator[bytes]) -> None:
    """Replace a file in one step, once the new one is safely on the disk. Not collective."""
    target = Path(os.path.realpath(as_path(path)))
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: cannot be written (it is not a regular file)")
    partial = target.with_name(f".{target.name}.{os.urandom(4).hex()}.partial")
    data = contents.encode(errors="replace") if isinstance(contents, str) else contents
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("xb") as file:
                file.writelines(data if isinstance(data, Iterator) else [data])
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from None
