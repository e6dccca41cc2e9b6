"""Objects from a user's Python file, named as FILE.py:NAME."""

from __future__ import annotations

import contextlib
import sys
import types
import zlib
from pathlib import Path
from typing import Any

from banachvi.errors import InputError, unknown_name


def split_reference(text: object) -> tuple[Path, str] | None:
    """The file and the name (which may be left out) of FILE.py:NAME; None for anything else."""
    if not isinstance(text, str):
        return None
    file, _, name = (text, "", "") if text.lower().endswith(".py") else text.rpartition(":")
    return (Path(file).expanduser(), name) if file.lower().endswith(".py") else None


def run_script(path: Path) -> dict[str, Any]:
    """Run a file as a module that can import its neighbours, and return its names."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    path = path.resolve()
    module = types.ModuleType(f"_banachvi_script_{zlib.crc32(bytes(path))}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look up their annotations there
    sys.path.insert(0, str(path.parent))
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    finally:
        with contextlib.suppress(ValueError):
            sys.path.remove(str(path.parent))
    return vars(module)


def load_object(path: Path, name: str, kind: type, noun: str) -> Any:
    """The instance or subclass of `kind` that a file calls `name`; with no name, its only one."""
    names = run_script(path)
    found = {
        key: value
        for key, value in names.items()
        if isinstance(value, kind) or (isinstance(value, type) and issubclass(value, kind))
    }
    if name in found:
        return found[name]
    if name in names:
        raise InputError(f"{name} in {path} is not a {noun}")
    own = [key for key, value in found.items() if _is_defined_in(value, names["__name__"])]
    if not own:
        raise InputError(f"{path} defines no {noun}")
    if name:
        raise unknown_name(f"{noun} in {path}:", name, own)
    if len(own) > 1:
        raise InputError(f"{path} defines {', '.join(own)}: choose one, as in {path}:{own[0]}")
    return found[own[0]]


def reference_to(kind: type) -> str | None:
    """FILE.py:NAME for a class that running a file would define again, without the main script."""
    module = sys.modules.get(kind.__module__)
    file = getattr(module, "__file__", None) or ""
    reachable = kind.__module__ != "__main__" and hasattr(module, kind.__qualname__)
    return f"{Path(file).resolve()}:{kind.__name__}" if reachable and file.endswith(".py") else None


def _is_defined_in(value: Any, module: str) -> bool:
    return not isinstance(value, type) or value.__module__ == module
