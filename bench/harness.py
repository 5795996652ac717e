"""Timing, peak memory and the table of figures that all benchmarks share."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import psutil

#: Rows of (case, figure, value), printed when the run ends.
FIGURES: list[tuple[str, str, str]] = []


def record(benchmark: Any, **figures: float | str) -> None:
    """Keep figures (peer time, ratio, achieved error) in the JSON output and the final table."""
    benchmark.extra_info.update(figures)
    for name, value in figures.items():
        FIGURES.append((benchmark.name, name, value if isinstance(value, str) else f"{value:.4g}"))


def seconds(benchmark: Any) -> float:
    """The best time of a finished benchmark."""
    return benchmark.stats.stats.min


def timed(function: Any, *arguments: Any, rounds: int = 1) -> tuple[Any, float]:
    """A function's result and its best time."""
    best = np.inf
    for _ in range(rounds):
        start = time.perf_counter()
        result = function(*arguments)
        best = min(best, time.perf_counter() - start)
    return result, best


class Run(NamedTuple):
    result: Any
    seconds: float
    #: Peak resident bytes of the whole process, and their rise during the measured call.
    peak: int
    added: int


def isolated(prepare: Any, *arguments: Any) -> Run:
    """Measure `prepare(*arguments)()` in a new process; `prepare` itself is not timed.

    A peer runs this way so that its thread pools cannot slow anything else.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, prepare, arguments).result()


def _measure(prepare: Any, arguments: tuple[Any, ...]) -> Run:
    work = prepare(*arguments)
    with open("/proc/self/clear_refs", "w") as control:
        control.write("5")  # resets the peak to the present size
    before = psutil.Process().memory_info().rss
    result, elapsed = timed(work)
    with open("/proc/self/status") as status:
        peak = 1024 * next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    return Run(result, elapsed, peak, peak - before)


def product_rate(dtype: Any = np.float64) -> float:
    """This machine's matrix-product rate, in operations a second."""
    size = 3000
    left, right = np.random.default_rng(0).random((2, size, size)).astype(dtype)
    return 2 * size**3 / timed(np.matmul, left, right, rounds=4)[1]
