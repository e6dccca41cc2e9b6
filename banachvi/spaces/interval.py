"""Interval meshes in which each rank holds one stretch, and functions along them."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from banachvi.errors import check_integer
from banachvi.linalg.arrays import Vector
from banachvi.linalg.backend import MPI, basix, dolfinx
from banachvi.linalg.memory import check_fits
from banachvi.spaces.finite_element import FiniteElementSpace

_MOST_POINTS = 2000  # on a rank, in a curve to be drawn


def interval(comm: Any, cells: int, length: float = 1.0, grading: float = 1.0) -> Any:
    """(0, length) with nodes at length (i / cells)^grading, and the ranks in order along it."""
    check_integer("cells", cells, at_least=1)
    comm = MPI.COMM_WORLD if comm is None else comm
    check_fits("cells", cells, 300, comm)
    first, last = (cells * rank // comm.size for rank in (comm.rank, comm.rank + 1))
    left = np.arange(first, last, dtype=np.int64)
    nodes = np.arange(first, last + (comm.rank == comm.size - 1))

    def stay(*_: Any) -> Any:
        owners = np.full((len(left), 1), comm.rank, dtype=np.int32)
        return dolfinx.graph.adjacencylist(owners)._cpp_object

    return dolfinx.mesh.create_mesh(
        comm,
        np.column_stack([left, left + 1]),
        basix.ufl.element("Lagrange", "interval", 1, shape=(1,)),
        length * (nodes[:, None] / cells) ** grading,
        partitioner=stay if comm.size > 1 else None,
    )


class Along:
    """The nodes of a scalar or blocked space on an `interval`, from left to right."""

    def __init__(self, space: FiniteElementSpace) -> None:
        self._ranks, self._width = space.ranks, len(space.components)
        self.points = space.vector(lambda x: x[0])[:: self._width].copy()
        """The position of each node that this rank owns."""

    @functools.cached_property
    def _order(self) -> Any:
        return np.argsort(self.points, kind="stable")

    def running_sum(self, values: Vector) -> Vector:
        """At each node, the sum of `values` over that node and all to its left."""
        sums = np.empty_like(values)
        sums[self._order] = np.cumsum(values[self._order])
        return sums + self._ranks.sum_before(values.sum())

    def curve(self, values: Vector) -> tuple[Vector, Vector]:
        """Nodal `values` from all ranks as one curve, thinned to what a picture can show."""
        count = len(self.points)
        kept = self._order[
            np.unique(np.linspace(0, count - 1, min(count, _MOST_POINTS), dtype=int))
        ]
        points, heights = zip(*self._ranks.gather((self.points[kept], values[kept])), strict=True)
        return np.concatenate(points), np.concatenate(heights)
