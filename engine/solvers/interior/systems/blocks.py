"""Block-tridiagonal Cholesky, for block or banded covariances and for plans over periods."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...._blas import blas
from ...._types import Floats, Ints
from .dense import cholesky

# Smaller blocks would spend their time in calls rather than in arithmetic.
_SMALLEST = 64


class Partition(NamedTuple):
    """Block i spans cuts[i] to cuts[i + 1], and meets the last overlaps[i] of the one before."""

    order: Ints
    cuts: Ints
    overlaps: Ints

    @property
    def work(self) -> float:
        """The floating-point operations of one factorisation."""
        sizes = np.diff(self.cuts).astype(float)
        return float((sizes**3 / 3 + sizes * self.overlaps * (sizes + self.overlaps)).sum())


def partition(pattern: Any, order: Ints) -> Partition:
    """Cut where few variables reach across, given the sparsity pattern as a COO matrix."""
    n, position = len(order), np.argsort(order)
    earliest = np.arange(n + 1)
    np.minimum.at(earliest, position[pattern.row], position[pattern.col])
    reach = np.minimum.accumulate(earliest[::-1])[::-1]
    overlap, cuts = np.arange(n + 1) - reach, [0]
    while cuts[-1] < n:
        first = min(max(cuts[-1] + _SMALLEST, int(np.searchsorted(reach, cuts[-1]))), n)
        end = min(first + max(int(overlap[first:][:1000].max()), _SMALLEST), n + 1)
        # Waiting for a narrower cut makes the block larger, so it has to be clearly narrower.
        cuts.append(first + int(np.argmin(overlap[first:end] + 0.05 * np.arange(end - first))))
    return Partition(order, np.array(cuts), overlap[cuts[:-1]])


class BlockCore:
    """Each block is stored by columns, after the columns that it shares with the one before."""

    name = "blocks"

    def __init__(self, hessian: Any, short_rows: Any, border: Any, parts: Partition) -> None:
        self.parts, self.position = parts, np.argsort(parts.order)
        self.sizes = np.diff(parts.cuts)
        self.offsets = np.concatenate([[0], np.cumsum(self.sizes * (self.sizes + parts.overlaps))])
        self.spans = [slice(a, b) for a, b in pairwise(parts.cuts.tolist())]
        self.block_of = np.repeat(np.arange(len(self.sizes)), self.sizes)

        entries = hessian.tocoo()
        kept, slots = self._slots(entries.row, entries.col)
        self.base = np.bincount(slots, entries.data[kept], minlength=self.offsets[-1]).astype(float)
        _, self.diagonal_slots = self._slots(*2 * [np.arange(len(parts.order))])
        owner, first, second = _pairs_within_rows(short_rows)
        kept, self.row_slots = self._slots(short_rows.indices[first], short_rows.indices[second])
        self.row_owner = owner[kept]
        self.row_products = (short_rows.data[first] * short_rows.data[second])[kept]
        columns = (
            border.T[parts.order]
            if not sparse.issparse(border)
            else border.T.tocsr()[parts.order].toarray()
        )
        self.border = np.ascontiguousarray(columns)

    def _slots(self, rows: Ints, columns: Ints) -> tuple[Any, Ints]:
        """Which of these entries are in the lower triangle, and where they are stored."""
        rows, columns = self.position[rows], self.position[columns]
        kept = rows >= columns
        rows, columns = rows[kept], columns[kept]
        block = self.block_of[rows]
        first = self.parts.cuts[block]
        shifted = columns - first + self.parts.overlaps[block]
        return kept, self.offsets[block] + shifted * self.sizes[block] + rows - first

    def factor(self, diagonal: Floats, weights: Floats) -> Floats:
        stored = self.base.copy()
        stored[self.diagonal_slots] += diagonal
        np.add.at(stored, self.row_slots, weights[self.row_owner] * self.row_products)
        self.chain: list[tuple[slice, Floats, Floats]] = []
        count = self.border.shape[1]
        schur, lower, solved = np.zeros((count, count), order="F"), stored[:0], stored[:0]
        for i, span in enumerate(self.spans):
            overlap = self.parts.overlaps[i]
            panel = stored[self.offsets[i] : self.offsets[i + 1]].reshape(-1, self.sizes[i]).T
            link, block, border = panel[:, :overlap], panel[:, overlap:], self.border[span].T
            if overlap:
                tail = lower[-overlap:, -overlap:]
                link = blas.dtrsm(1.0, tail, link, side=1, lower=1, trans_a=1, overwrite_b=1)
                block = blas.dsyrk(-1.0, link, 1.0, block, lower=1, overwrite_c=1)
            block[:] = cholesky(block)
            lower = block
            self.chain.append((span, link, lower))
            if count:
                if overlap:
                    border = blas.dgemm(-1.0, solved[:, -overlap:], link, 1.0, border, trans_b=1)
                solved = blas.dtrsm(1.0, lower, border, side=1, lower=1, trans_a=1)
                schur = blas.dsyrk(1.0, solved, 1.0, schur, lower=1, overwrite_c=1)
        return schur

    def solve(self, right: Floats) -> Floats:
        x = right[self.parts.order]
        for span, link, lower in self.chain:
            shared = x[span.start - link.shape[1] : span.start]
            x[span] = blas.dtrsv(lower, x[span] - link @ shared, lower=1)
        for span, link, lower in reversed(self.chain):
            x[span] = blas.dtrsv(lower, x[span], lower=1, trans=1)
            x[span.start - link.shape[1] : span.start] -= x[span] @ link
        return x[self.position]


def _pairs_within_rows(rows: Any) -> tuple[Ints, Ints, Ints]:
    """For every two entries of one CSR row: the row, and the positions of the two."""
    lengths = np.diff(rows.indptr).astype(np.int64)
    owner = np.repeat(np.arange(len(lengths)), lengths**2)
    index = np.arange(len(owner)) - (np.cumsum(lengths**2) - lengths**2)[owner]
    first, second = np.divmod(index, lengths[owner])
    return owner, rows.indptr[owner] + first, rows.indptr[owner] + second
