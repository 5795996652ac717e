"""Any sparse precision matrix, through nested dissection and a supernodal Cholesky factor."""

from typing import Any

import numpy as np
import scipy.linalg as la

from resolens import _memory, _runtime
from resolens._core import cholesky
from resolens._errors import InputError
from resolens._linalg.precision import PrecisionSolver
from resolens._types import Floats, Indices, Numbers, Sparse

# A pivot this small, relative to its diagonal entry, pins its cell. That is no decision on the
# rank: the loose model of a pinned cell keeps whatever stiffness it has.
_SMALL_PIVOT = 1e-6
# Pins that lie close together make the loose models grow away from them, which costs digits.
_LARGEST_GROWTH = 4.0
_WAY_OUT = "use fewer cells, or in 3D a Grid with resolens.constraints.smoothness"


class CholeskySolver(PrecisionSolver):
    """W⁻ is the inverse of W with a few cells pinned to zero."""

    def __init__(self, precision: Sparse, threads: int, limit: int | None) -> None:
        self._matrix = precision
        self._order = _elimination_order(precision)
        analysis = self._analysis()
        self.flops, self.memory = 12.0 * analysis.entries, 8.0 * analysis.entries
        needed = self.memory + 24.0 * analysis.largest_front**2
        _memory.require(needed, "the factor of the constraints", _WAY_OUT, limit)

        self._factor = cholesky.Factor(analysis, [], _SMALL_PIVOT)
        loose = self._extensions(threads, limit)
        if np.abs(loose).max(initial=0) > _LARGEST_GROWTH:
            apart = la.qr(loose.T, mode="r", pivoting=True)[1][: loose.shape[1]]
            del self._factor
            self._factor = cholesky.Factor(analysis, apart.tolist(), _SMALL_PIVOT)
            loose = self._extensions(threads, limit)
        self.loose, self.stiffness = _decoupled(precision, loose)
        self.memory += self.loose.nbytes

    def _analysis(self) -> cholesky.Analysis:
        starts, columns = (a.astype(np.int64) for a in (self._matrix.indptr, self._matrix.indices))
        return cholesky.Analysis(
            starts, columns, np.ascontiguousarray(self._matrix.data), self._order
        )

    def _extensions(self, threads: int, limit: int | None) -> Floats:
        """For each pin, the cheapest model that is 1 there and 0 at the other pins."""
        pins, size = self._factor.pinned(), self._matrix.shape[0]
        _memory.require(
            32.0 * size * len(pins),
            f"the null space of the constraints ({len(pins)} vectors)",
            "constrain more of the model",
            limit,
        )
        loose = np.zeros((size, len(pins)))
        loose[pins, np.arange(len(pins))] = 1
        for _ in range(2):  # the second round refines
            loose -= self.solve(self._matrix @ loose, threads)
        return loose

    def _apply(self, block: Numbers, out: Numbers, half: bool, threads: int) -> None:
        if block.dtype == np.float64:
            self._factor.solve(block, out, half, threads)
            return

        def convert(span: slice) -> None:
            part = block[:, span].astype(np.float64)
            self._factor.solve(part, part, half, 1)
            out[:, span] = part

        _runtime.thread_map(convert, _runtime.spans(block.shape[1], 24), threads)

    def _row_dots(self, block: Floats, squared: bool, threads: int) -> Floats:
        return self._factor.row_dots(block, squared, threads)

    def inverse_diagonal(self) -> Floats:
        return self._factor.inverse_diagonal()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_factor": self._factor.pinned()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._factor = cholesky.Factor(self._analysis(), state["_factor"], 0.0)


def _elimination_order(matrix: Sparse) -> Indices:
    size = matrix.shape[0]
    if size < 100 or matrix.nnz > size**2 / 4:
        return np.arange(size, dtype=np.int64)
    import pymetis

    rows = np.repeat(np.arange(size), np.diff(matrix.indptr))
    apart = matrix.indices != rows
    starts = np.append(0, np.cumsum(np.bincount(rows[apart], minlength=size)))
    dtype = pymetis.zero_copy_dtype()
    graph = pymetis.CSRAdjacency(starts.astype(dtype), matrix.indices[apart].astype(dtype))
    return np.array(pymetis.nested_dissection(graph)[0], dtype=np.int64)


def _decoupled(precision: Sparse, loose: Floats) -> tuple[Floats, Floats]:
    """Combinations of the loose models that W does not couple, and the stiffness of each.

    A stiffness below the rounding of W's own entries is zero.
    """
    sizes = np.abs(loose)
    scales = np.sqrt(np.einsum("ik,ik->k", sizes, abs(precision) @ sizes))
    scaled = loose / np.where(scales > 0, scales, 1)
    stiffness, rotation = np.linalg.eigh(scaled.T @ (precision @ scaled))
    if stiffness.min(initial=0) < -_SMALL_PIVOT:
        raise InputError("precision must be positive semidefinite, but has a negative eigenvalue")
    stiffness[stiffness < 4 * np.finfo(float).eps * np.sqrt(len(stiffness))] = 0
    return (scaled @ rotation if stiffness.any() else loose), stiffness
