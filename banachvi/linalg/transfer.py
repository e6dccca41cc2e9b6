"""The maps between one level of a multigrid hierarchy and the next coarser one."""

from __future__ import annotations

import numpy as np

from banachvi.linalg.arrays import Mask, Vector
from banachvi.linalg.distributed import Indices, RowMatrix, csr


class Transfer:
    """Interpolation from a coarse level whose every node is also a fine node. Collective."""

    def __init__(self, prolongation: RowMatrix, twins: Indices) -> None:
        """`twins` are the fine entries that copy a coarse one: one for each, over all ranks."""
        self.prolongation, self.twins = prolongation, twins
        self.restriction = prolongation.transposed()
        rows = prolongation.local
        starts = np.zeros(prolongation.size + 1, np.int32)
        starts[twins + 1] = 1
        originals = rows.indices[rows.indptr[np.sort(twins)]]
        copies = csr(np.ones(len(twins)), originals, np.cumsum(starts), rows.shape[1])
        self._injection = RowMatrix(copies, prolongation.columns).transposed()

    def inject(self, fine: Vector | Mask) -> Vector:
        """The values of a fine function at the coarse nodes."""
        return self._injection.dot(fine)

    def galerkin(self, matrix: RowMatrix) -> RowMatrix:
        """The fine operator on the coarse functions."""
        return self.restriction.times(matrix.times(self.prolongation))

    def blocked(self, block: int) -> Transfer:
        """The same transfer for each of `block` interleaved components."""
        if block == 1:
            return self
        twins = (block * self.twins[:, None] + np.arange(block)).ravel()
        return Transfer(self.prolongation.blocked(block), twins)
