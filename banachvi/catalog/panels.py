"""What the panels of a problem's picture show. `study` draws them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

type Line = tuple[Any, Any]
"""The abscissae and ordinates of a whole curve; only rank 0's copy is used."""


@dataclass(frozen=True, eq=False)
class Curves:
    """Lines by label. `references`, such as a bound or a closed form, are drawn dashed."""

    title: str
    lines: Mapping[str, Line]
    xlabel: str = ""
    ylabel: str = ""
    references: Mapping[str, Line] = field(default_factory=dict)
    log_x: bool = False
    log_y: bool = False


@dataclass(frozen=True, eq=False)
class Field:
    """A Function on a mesh of any dimension, with the region where `outline` is not 0 marked.

    A vector shows as its magnitude. On an interval the `references`, Functions by label, are
    drawn dashed. All the Functions live on one mesh.
    """

    title: str
    function: Any
    outline: Any = None
    references: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Drawing:
    """Anything else: `draw` gets Matplotlib axes, on rank 0 alone."""

    title: str
    draw: Callable[[Any], object]


type Panel = Curves | Field | Drawing
