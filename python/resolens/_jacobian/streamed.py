"""Operators that compute their entries a block of columns at a time, and never hold them all."""

import abc
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse.linalg import LinearOperator

from resolens import _runtime
from resolens._types import Numbers


class StreamedOperator(LinearOperator, abc.ABC):
    """A real matrix whose blocks of columns are made when needed.

    A product makes each block once and multiplies it while it is in the cache, so it costs the
    same number of evaluations for one vector as for many. float32 operands are multiplied in
    single precision.
    """

    def __init__(self, shape: tuple[int, int], threads: int | None) -> None:
        super().__init__(np.float64, shape)
        self._threads = threads

    @abc.abstractmethod
    def _spans(self) -> Sequence[slice]:
        """Consecutive ranges of columns, a few hundred to a few thousand wide, that cover all."""

    @abc.abstractmethod
    def _block(self, span: slice, dtype: DTypeLike) -> Numbers:
        """The columns of one of `_spans()`, C- or Fortran-contiguous.

        Runs on one thread without the GIL, and is called from several threads at once.
        """

    def _visit(
        self, action: Callable[[slice, Numbers], None], dtype: DTypeLike, threads: int | None
    ) -> None:
        """Call `action(span, block)` for every block, from several threads."""
        count = _runtime.thread_count(self._threads if threads is None else threads)
        _runtime.thread_map(
            lambda span: action(span, self._block(span, dtype)), self._spans(), count
        )

    def _forward(self, models: Numbers, threads: int | None = None) -> Numbers:
        operand = _as_real(models)
        sums: dict[int, Numbers] = {}

        def add(span: slice, block: Numbers) -> None:
            if (thread := threading.get_ident()) not in sums:
                sums[thread] = np.zeros((self.shape[0], operand.shape[1]))
            sums[thread] += block @ operand[span]

        self._visit(add, operand.dtype, threads)
        return _like(np.sum(list(sums.values()), axis=0).astype(operand.dtype), models)

    def _backward(self, data: Numbers, threads: int | None = None) -> Numbers:
        operand = _as_real(data)
        result = np.empty((self.shape[1], operand.shape[1]), operand.dtype)

        def fill(span: slice, block: Numbers) -> None:
            np.matmul(block.T, operand, out=result[span])

        self._visit(fill, operand.dtype, threads)
        return _like(result, data)

    def _matmat(self, models: Any) -> Numbers:
        return self._forward(np.asarray(models))

    def _rmatmat(self, data: Any) -> Numbers:
        return self._backward(np.asarray(data))

    def _rmatvec(self, data: Any) -> Numbers:
        return self._rmatmat(np.reshape(data, (-1, 1)))


class CachedOperator(StreamedOperator):
    """Another operator, whose leading blocks are kept for a while.

    The cells of a grid count from the top down, so those are the costly ones near the electrodes.
    """

    def __init__(self, source: StreamedOperator) -> None:
        super().__init__(source.shape, source._threads)
        self._source = source
        self.keep(0, np.float64)

    def keep(self, memory: float, dtype: DTypeLike) -> None:
        """Drop all blocks, and from now on keep up to `memory` bytes of those in `dtype`."""
        self._kept: dict[int, Numbers] = {}
        self._kept_type = np.dtype(dtype)
        self._kept_columns = memory // (self.shape[0] * self._kept_type.itemsize)

    def _spans(self) -> Sequence[slice]:
        return self._source._spans()

    def _block(self, span: slice, dtype: DTypeLike) -> Numbers:
        if dtype != self._kept_type or span.stop > self._kept_columns:
            return self._source._block(span, dtype)
        if span.start not in self._kept:
            self._kept[span.start] = self._source._block(span, dtype)
        return self._kept[span.start]


def _as_real(vectors: Numbers) -> Numbers:
    """Real and imaginary parts side by side."""
    if vectors.dtype.kind == "c":
        return np.ascontiguousarray(vectors, np.complex128).view(np.float64)
    return np.ascontiguousarray(vectors, np.float32 if vectors.dtype == np.float32 else np.float64)


def _like(product: Numbers, operand: Numbers) -> Numbers:
    return product.view(np.complex128) if operand.dtype.kind == "c" else product
