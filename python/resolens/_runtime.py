"""Threads and the choice of SIMD kernels."""

import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

from resolens import _checks, _core

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class Runtime(NamedTuple):
    """The kernel set in use, those this processor can run, and the default thread count."""

    kernel: str
    available_kernels: tuple[str, ...]
    threads: int


def runtime() -> Runtime:
    """What the compiled core runs on."""
    return Runtime(_core.active_kernel(), tuple(_core.available_kernels()), _core.default_threads())


def set_kernel(name: str) -> None:
    """Force "avx512", "avx2" or "portable" for this process, or go back to "auto".

    The environment variable ``RESOLENS_KERNEL`` takes the same names.
    """
    _core.select_kernel(_checks.choice("kernel", name, ("auto", *_core.available_kernels())))


def thread_count(threads: int | None) -> int:
    """The number behind a `threads=` argument."""
    return _core.default_threads() if threads is None else _checks.integer("threads", threads)


@functools.cache
def _blas_libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


class _BlasLimits:
    """BLAS thread counts are global, so the lowest limit among all running calls holds."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._limits: list[int] = []
        self._original: list[int] = []

    def add(self, limit: int) -> None:
        with self._lock:
            if not self._limits:
                self._original = [library.num_threads for library in _blas_libraries()]
            self._limits.append(limit)
            self._apply()

    def remove(self, limit: int) -> None:
        with self._lock:
            self._limits.remove(limit)
            self._apply()

    def renew_lock(self) -> None:
        self._lock = threading.Lock()

    def _apply(self) -> None:
        for library, original in zip(_blas_libraries(), self._original, strict=True):
            library.set_num_threads(min([original, *self._limits]))


_BLAS_LIMITS = _BlasLimits()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_BLAS_LIMITS.renew_lock)


@contextmanager
def blas_threads(limit: int) -> Iterator[None]:
    """Hold NumPy's and SciPy's BLAS to at most `limit` threads."""
    _BLAS_LIMITS.add(limit)
    try:
        yield
    finally:
        _BLAS_LIMITS.remove(limit)


def thread_map(
    function: Callable[[_Item], _Result], items: Sequence[_Item], threads: int
) -> list[_Result]:
    """`function` of each item, on threads that each run BLAS alone. Keep the items short."""
    if threads == 1 or len(items) < 2:
        return [function(item) for item in items]
    with blas_threads(1):
        pool = ThreadPoolExecutor(threads)
        try:
            return list(pool.map(function, items))
        finally:
            pool.shutdown(cancel_futures=True)


def spans(count: int, size: int) -> list[slice]:
    """Slices that cover range(count), of nearly equal length and none longer than `size`."""
    parts = -(-count // max(size, 1))
    return [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]
