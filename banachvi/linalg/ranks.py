"""Reductions over MPI ranks, and failures that reach all of them."""

from __future__ import annotations

import functools
import os
import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from banachvi.linalg.arrays import Vector

_SECONDS_TO_AGREE = 10.0
_LAUNCHER_VARIABLES = {"PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK"}


class Ranks:
    """The processes that share a vector. Every method is collective.

    With no communicator this is one process, and MPI is never started.
    """

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.size: int = 1 if comm is None else comm.size
        self.rank: int = 0 if comm is None else comm.rank

    def sum(self, value: Any) -> Any:
        """The sum over ranks of a number, or of an array entry by entry."""
        return value if self.size == 1 else self._reduce(value, "SUM")

    def max(self, value: Any) -> Any:
        """The maximum over ranks of a number, or of an array entry by entry."""
        return value if self.size == 1 else self._reduce(value, "MAX")

    def any(self, flags: Any) -> bool:
        """Whether any flag on any rank is set."""
        return bool(self.max(flags.any() if isinstance(flags, np.ndarray) else flags))

    def dot(self, a: Vector, b: Vector) -> float:
        """The plain dot product of two distributed vectors."""
        return float(self.sum(a.dot(b)))

    def largest(self, values: Vector) -> float:
        """The largest magnitude in a distributed vector, which may be empty on some ranks."""
        return float(self.max(max(values.max(initial=0.0), -values.min(initial=0.0))))

    def sum_before(self, value: Any) -> Any:
        """The sum of `value` over the ranks below this one."""
        before = None if self.size == 1 else self.comm.exscan(value)
        return 0 * value if before is None else before

    def gather(self, value: Any) -> list[Any]:
        """Every rank's `value`, on every rank. For small things, and for output."""
        return [value] if self.size == 1 else self.comm.allgather(value)

    def on_root[T](self, action: Callable[[], T]) -> T:
        """Run `action` on rank 0 alone; its value, or its exception, reaches every rank."""
        if self.size == 1:
            return action()
        value: Any = None
        with self.together():
            if self.rank == 0:
                value = action()
        return self.comm.bcast(value)

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise on every rank an exception that the block raises on any."""
        if self.size == 1:
            yield
            return
        channel = _failure_channel(self.comm)
        try:
            yield
        except Exception as error:
            _agree(channel, error)
            raise
        _agree(channel, None)

    def _reduce(self, value: Any, operation: str) -> Any:
        from mpi4py import MPI

        buffer = np.array(value, dtype=np.float64)
        self.comm.Allreduce(MPI.IN_PLACE, buffer, getattr(MPI, operation))
        return buffer if buffer.ndim else float(buffer)


def world() -> Ranks:
    """All the processes of this launch. MPI is started only if a launcher started them."""
    if "mpi4py.MPI" not in sys.modules and not _LAUNCHER_VARIABLES & os.environ.keys():
        return Ranks()
    from mpi4py import MPI

    return Ranks(MPI.COMM_WORLD)


@functools.cache
def _channel_key() -> int:
    from mpi4py import MPI

    return MPI.Comm.Create_keyval(delete_fn=lambda comm, key, channel: channel.Free())


def _failure_channel(comm: Any) -> Any:
    """A private copy of `comm`, so that a failure never pairs up with a user's own collective."""
    channel = comm.Get_attr(_channel_key())
    if channel is None:
        channel = comm.Dup()
        comm.Set_attr(_channel_key(), channel)
    return channel


def _agree(channel: Any, error: Exception | None) -> None:
    """Raise the lowest failing rank's error on the ranks that have none of their own."""
    from mpi4py import MPI

    first = np.array(channel.size if error is None else channel.rank)
    request = channel.Iallreduce(MPI.IN_PLACE, first, MPI.MIN)
    deadline = time.monotonic() + _SECONDS_TO_AGREE
    while error is not None and not request.Test():
        if time.monotonic() > deadline:
            # The others wait in a collective call that this rank will never make.
            traceback.print_exception(error)
            sys.stderr.flush()
            channel.Abort(1)
        time.sleep(1e-3)
    request.Wait()
    if first < channel.size:
        shared = channel.bcast(_portable(error), root=int(first))
        if error is None:
            shared.add_note(f"raised on rank {first}")
            raise shared


def _portable(error: Exception | None) -> Exception | None:
    """`error` if it can travel between ranks, else a plain one with its message."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error
