"""Tables for the terminal."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np


def print_pairs(pairs: Iterable[tuple[str, str]], indent: str = "") -> None:
    """Two aligned columns."""
    rows = list(pairs)
    width = max((len(key) for key, _ in rows), default=0)
    for key, text in rows:
        print(f"{indent}{key:<{width}}  {text}".rstrip())


def flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Nested values as (dotted name, text) pairs."""
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", shown(value)


def shown(value: Any) -> str:
    """A value in few characters."""
    if isinstance(value, list | tuple | np.ndarray):
        more = [f"... ({len(value)} in all)"] if len(value) > 12 else []
        return f"[{', '.join([*map(shown, value[:12]), *more])}]"
    if isinstance(value, float):
        return f"{value:.8g}"
    return "none" if value is None else str(value)
