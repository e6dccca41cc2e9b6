"""The sections of a Gmsh file, each a stream of numbers that is stored as text or as bytes."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from banachvi.errors import InputError
from banachvi.io.meshes.parsing import as_indices, parse_numbers
from banachvi.io.text import decode

type Kind = Literal["int", "size", "real"]

_FORMAT = re.compile(rb"(?i)\$MeshFormat\s+([0-9]+(?:\.[0-9]+)?)\s+([01])\s+([0-9]+)[ \t]*(\r?\n)?")
_OPENING = re.compile(rb"\$(\w+)[ \t]*\r?\n?")


class GmshFile:
    """A file of format 2 or 4.1. Iterating gives its sections, each checked for its end mark."""

    def __init__(self, data: bytes) -> None:
        header = _FORMAT.search(data)
        if header is None or header[2] == b"0":
            data = decode(data).encode()
            header = _FORMAT.search(data)
        if header is None:
            raise InputError("found no $MeshFormat section, as Gmsh writes in formats 2.2 and 4.1")
        self.data = data
        self.version = float(header[1])
        if not (2 <= self.version < 3 or self.version == 4.1):
            raise InputError(f"Gmsh format {self.version} is not read; save as format 4.1 or 2.2")
        self.dtypes: dict[Kind, str] | None = None
        if header[2] == b"1":
            order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(data[header.end() :][:4])
            if order is None or header[3] not in (b"4", b"8"):
                raise InputError("the header of this binary Gmsh file is damaged")
            size = f"{order}i{int(header[3])}"
            self.dtypes = {"int": f"{order}i4", "size": size, "real": f"{order}f8"}

    def __iter__(self) -> Iterator[Section]:
        position = 0
        while opening := _OPENING.search(self.data, position):
            name = opening[1].decode()
            end = re.compile(rb"\$(?i:End%s)\b" % opening[1]).search(self.data, opening.end())
            if end is None:
                raise InputError(f"the file is truncated: ${name} has no $End{name}")
            yield Section(self, name, opening.end(), end.start())
            position = end.end()
        if b"$" in self.data[position:]:
            raise InputError("the file is truncated: it ends in the name of a section")


class Section:
    """Hands out a section's numbers in order, and never more than it holds."""

    def __init__(self, file: GmshFile, name: str, start: int, end: int) -> None:
        self.name = name
        self.body = file.data[start:end]
        self._file = file
        self._start = start
        self._parsed: NDArray | None = None
        self._position = 0

    @property
    def binary(self) -> bool:
        return self._file.dtypes is not None

    def take(self, kind: Kind, count: int) -> NDArray:
        """The next `count` numbers, as int64 or float64."""
        if self._file.dtypes:
            values = self.records(np.dtype(self._file.dtypes[kind]), count)
        else:
            numbers = self._numbers()
            values = numbers[self._advance(count, len(numbers))]
        if kind == "real":
            return values.astype(np.float64, copy=False)
        return as_indices(values, f"the counts and tags in ${self.name}")

    def count(self) -> int:
        """The next number, which counts something. Format 2 writes it as text in any file."""
        if self.binary and self._file.version < 4:
            line = re.match(rb"\s*([0-9]{1,18})[ \t]*\r?\n", self.body)
            if line is None:
                raise InputError(f"${self.name} does not begin with a count")
            self._position = line.end()
            return int(line[1])
        count = int(self.take("size", 1)[0])
        if not 0 <= count <= len(self.body):
            raise InputError(f"${self.name} is damaged: it cannot hold {count} entries")
        return count

    def numbered_points(self, count: int) -> tuple[NDArray, NDArray]:
        """The next `count` records of a number and three coordinates."""
        if dtypes := self._file.dtypes:
            rows = self.records(np.dtype([("n", dtypes["int"]), ("x", dtypes["real"], 3)]), count)
            return rows["n"].astype(np.int64), rows["x"].astype(np.float64)
        rows = self.take("real", 4 * count).reshape(count, 4)
        return as_indices(rows[:, 0], "the numbers of nodes"), rows[:, 1:]

    def remaining_integers(self) -> NDArray:
        """All that is left."""
        left = len(self.body) if self.binary else len(self._numbers())
        return self.take("int", (left - self._position) // (4 if self.binary else 1))

    def records(self, dtype: np.dtype, count: int) -> NDArray:
        span = self._advance(count * dtype.itemsize, len(self.body))
        return np.frombuffer(self.body, dtype, count, span.start)

    def close(self) -> None:
        """Check that nothing is left: a count that is too small would lose part of the mesh."""
        if self.binary:
            left = len(self.body[self._position :].strip())
        else:
            left = len(self._numbers()) - self._position
        if left:
            raise InputError(f"${self.name} holds more than its counts say")

    def _advance(self, length: int, limit: int) -> slice:
        if not 0 <= length <= limit - self._position:
            raise InputError(f"${self.name} holds less than its counts say: it is truncated")
        self._position += length
        return slice(self._position - length, self._position)

    def _numbers(self) -> NDArray:
        if self._parsed is None:
            dtype = np.int64 if self.name.lower() == "elements" else np.float64
            line = 1 + self._file.data.count(b"\n", 0, self._start)
            self._parsed = parse_numbers(self.body, dtype, first_line=line)
        return self._parsed
