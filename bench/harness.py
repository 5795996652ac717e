"""Timing, peak memory and the table of figures that all benchmarks share."""

import functools
import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import psutil

#: The figures of each benchmark of this run, by module and name.
FIGURES: dict[str, dict[str, Any]] = {}


def record(benchmark: Any, **figures: Any) -> None:
    """Keep figures for the JSON output and the table.

    The table has columns for `seconds` and `memory` (by default those of the benchmark itself),
    `error`, `peer` with `peer_seconds`, and `limit_seconds`: the time of the part that no
    implementation could avoid. Others are listed by name.
    """
    kept = benchmark.extra_info
    kept.update({"seconds": seconds(benchmark)} | kept | figures)
    module = re.search(r"bench_(\w+)\.py", benchmark.fullname)
    FIGURES[f"{module[1] if module else ''}: {benchmark.name.removeprefix('test_')}"] = kept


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


def in_turns(functions: list[Any], rounds: int) -> list[float]:
    """The best time of each function. They take turns, so that a busy spell slows them alike."""
    return np.min([[timed(one)[1] for one in functions] for _ in range(rounds)], axis=0).tolist()


class Run(NamedTuple):
    result: Any
    seconds: float
    #: Peak resident bytes of the whole process, and their rise during the measured call.
    peak: int
    added: int


def isolated(prepare: Any, *arguments: Any, timeout: float | None = None) -> Run:
    """Measure `prepare(*arguments)()` in a new process; `prepare` itself is not timed.

    A peer runs this way so that its thread pools cannot slow anything else. After `timeout`
    seconds it is ended, with a `multiprocessing.TimeoutError`.
    """
    spawn = multiprocessing.get_context("spawn")
    if timeout is not None:
        with spawn.Pool(1) as stoppable:
            return stoppable.apply_async(_measure, (prepare, arguments)).get(timeout)
    with ProcessPoolExecutor(1, spawn) as pool:
        return pool.submit(_measure, prepare, arguments).result()


def _measure(prepare: Any, arguments: tuple[Any, ...]) -> Run:
    return watched(prepare(*arguments))


def watched(work: Any) -> Run:
    """Call `work` here, and measure its time and memory."""
    with open("/proc/self/clear_refs", "w") as control:
        control.write("5")  # resets the peak to the present size
    before = psutil.Process().memory_info().rss
    result, elapsed = timed(work)
    with open("/proc/self/status") as status:
        peak = 1024 * next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    return Run(result, elapsed, peak, peak - before)


@functools.cache
def product_rate(dtype: Any = np.float64) -> float:
    """This machine's matrix-product rate, in operations a second."""
    size = 3000
    left, right = np.random.default_rng(0).random((2, size, size)).astype(dtype)
    return 2 * size**3 / timed(np.matmul, left, right, rounds=4)[1]
