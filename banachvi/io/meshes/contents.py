"""What a reader finds in a mesh file, whatever its format: points, and blocks of elements."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from banachvi.errors import InputError

type Indices = NDArray[Any]
type Points = NDArray[np.float64]

MAX_TAGS_IN_ARRAY = 1000


class Shape(NamedTuple):
    """A reference cell, under its name in DOLFINx."""

    name: str
    dim: int
    corners: int


POINT = Shape("point", 0, 1)
INTERVAL = Shape("interval", 1, 2)
TRIANGLE = Shape("triangle", 2, 3)
QUADRILATERAL = Shape("quadrilateral", 2, 4)
TETRAHEDRON = Shape("tetrahedron", 3, 4)
HEXAHEDRON = Shape("hexahedron", 3, 8)
PRISM = Shape("prism", 3, 6)
PYRAMID = Shape("pyramid", 3, 5)


class Label(NamedTuple):
    """What tells one group from another. `array` is empty for Gmsh's physical groups."""

    dim: int
    array: str
    tag: int


@dataclass
class Block:
    """Elements of one kind: a row of point indices each, and the rows in each group."""

    shape: Shape
    nodes: Indices
    groups: dict[Label, Indices] = field(default_factory=dict)

    def add_groups(self, tags: Indices, array: str = "") -> None:
        """Make a group of each value in `tags`, which has one for each element."""
        order = np.argsort(tags, kind="stable")
        values, starts = np.unique(tags[order], return_index=True)
        for tag, rows in zip(values.tolist(), np.split(order, starts)[1:], strict=True):
            if tag != 0 or array not in ("", "gmsh:physical"):
                self.groups[Label(self.shape.dim, array, tag)] = rows


@dataclass
class Contents:
    """A whole file. The nodes of an element come in Gmsh's order or in VTK's, corners first."""

    points: Points
    blocks: list[Block]
    order: Literal["gmsh", "vtk"]
    names: dict[Label, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not np.isfinite(self.points).all():
            raise InputError("a node has a coordinate that is not a finite number")
        self.blocks = [block for block in self.blocks if len(block.nodes)]
        for block in self.blocks:
            for node in block.nodes.min(), block.nodes.max():
                if not 0 <= node < len(self.points):
                    raise InputError(f"an element uses node {node} of {len(self.points)}")


def holds_tags(array: str, values: NDArray) -> bool:
    """Whether a cell array labels regions, and is neither a field nor a tool's bookkeeping."""
    return (
        values.dtype.kind in "iu"
        and values.ndim == 1
        and not array.startswith(("vtk", "gmsh:geometrical"))
        and len(np.unique(values)) <= MAX_TAGS_IN_ARRAY
    )


def concatenate(blocks: Sequence[Block]) -> Block:
    """Blocks of one kind as a single block."""
    if len(blocks) == 1:
        return blocks[0]
    members: dict[Label, list[Indices]] = {}
    start = 0
    for block in blocks:
        for label, rows in block.groups.items():
            members.setdefault(label, []).append(rows + start)
        start += len(block.nodes)
    groups = {label: np.concatenate(rows) for label, rows in members.items()}
    return Block(blocks[0].shape, np.concatenate([block.nodes for block in blocks]), groups)


def join_pieces(pieces: Sequence[Contents]) -> Contents:
    """The parts of a mesh that was saved in parallel, joined at the points that they share."""
    if len(pieces) == 1:
        return pieces[0]
    stacked = np.concatenate([piece.points for piece in pieces])
    points, merged = np.unique(stacked, axis=0, return_inverse=True)
    blocks, start = [], 0
    for piece in pieces:
        blocks += [Block(old.shape, merged[old.nodes + start], old.groups) for old in piece.blocks]
        start += len(piece.points)
    return Contents(points, blocks, pieces[0].order)


def set_keys(rows: Indices) -> Indices:
    """A number for each row, equal exactly for rows that hold the same indices in any order."""
    base = int(rows.max(initial=0)) + 1
    keys = np.zeros(len(rows), dtype=np.int64)
    for column in np.sort(rows, axis=1).T:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys


def record_runs(
    stream: Indices, layout: Callable[[list[int]], tuple[int, Iterable[int]]]
) -> Iterator[Indices]:
    """Cut a stream of records of varying width into tables of consecutive records of one kind.

    From a record's first three numbers, `layout` gives its width and the columns that tell its
    kind. Runs are found by doubling, so that Python does not visit every record.
    """
    start = 0
    while start < len(stream):
        width, columns = layout([*stream[start : start + 3].tolist(), 0, 0][:3])
        available = (len(stream) - start) // width
        if available == 0:
            raise InputError("the last element is incomplete")
        table = stream[start : start + available * width].reshape(available, width)
        columns, count = list(columns), 1
        while count < available:
            differs = (table[count : 2 * count + 16, columns] != table[0, columns]).any(axis=1)
            if differs.any():
                count += int(differs.argmax())
                break
            count += len(differs)
        yield table[:count]
        start += count * width
