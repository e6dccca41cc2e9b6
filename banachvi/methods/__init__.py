"""The methods: each a frozen dataclass of its parameters, with a start and a step."""

from __future__ import annotations

import dataclasses
import pkgutil
from collections.abc import Mapping
from typing import Any

from banachvi._names import METHODS
from banachvi.errors import InputError, unknown_name
from banachvi.methods.method import Method, State

__all__ = ["Method", "State", "names"]


def names() -> list[str]:
    """The names that `solve` accepts as its `method`."""
    return list(METHODS)


def lookup(method: str | Method, options: Mapping[str, Any] | None = None) -> Method:
    """The method of that name, or the one given, with `options` as its parameters."""
    if isinstance(method, str):
        if method not in METHODS:
            raise unknown_name("method", method, METHODS)
        method = pkgutil.resolve_name(METHODS[method])
    if isinstance(method, type) and issubclass(method, Method):
        method = method()
    if not isinstance(method, Method):
        raise InputError(f"method must be a name or a Method, not {type(method).__name__}")
    if not options:
        return method
    known = [f.name for f in dataclasses.fields(method)] if dataclasses.is_dataclass(method) else []
    for key in options:
        if key not in known:
            raise unknown_name(f"option of {type(method).__name__}", key, known)
    return dataclasses.replace(method, **options)  # type: ignore[type-var]


def __getattr__(name: str) -> Any:
    for target in METHODS.values():
        if target.endswith(f":{name}"):
            return pkgutil.resolve_name(target)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
