"""The exact diagonal of R: against pyGIMLi, and as the mesh grows."""

import functools
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
from threadpoolctl import threadpool_limits

import resolens as rl
from bench.cases import line_case
from bench.harness import in_turns, isolated, product_rate, record, seconds, timed
from tests.gallery import relative_error

LAM = 20.0


def matrices(max_cell_size=10.0):
    survey, mesh = line_case(max_cell_size)
    return rl.ert.sensitivity(survey, mesh), survey.errors, rl.constraints.smoothness(mesh)


def diagonal(jacobian, errors, constraints, method="direct", threads=None):
    """Everything from the bare matrices on: checks, factorisations and the diagonal."""
    return rl.appraise(
        rl.Problem(jacobian, errors, constraints), LAM, method, threads=threads
    ).resolution


def ours(*arguments):
    diagonal(np.eye(200), 1, np.diff(np.eye(200), axis=0))  # loads the libraries
    return functools.partial(diagonal, *arguments)


def pygimli(jacobian, errors, constraints):
    """`resolutionMatrix` reads an inversion, so the matrices are dressed up as one."""
    import pygimli as pg
    from pygimli.frameworks.resolution import resolutionMatrix

    entries = constraints.tocoo()
    sparse = pg.matrix.SparseMapMatrix(
        *(pg.core.IndexArray(i.tolist()) for i in entries.coords), pg.Vector(entries.data)
    )
    stored = pg.Matrix(np.ascontiguousarray(jacobian))
    regions = SimpleNamespace(constraintWeights=lambda: np.ones(constraints.shape[0]))
    inversion = SimpleNamespace(
        fop=SimpleNamespace(
            jacobian=lambda: stored, constraints=lambda: sparse, regionManager=lambda: regions
        ),
        dataTrans=pg.trans.Trans(),
        modelTrans=pg.trans.Trans(),
        response=pg.Vector(len(errors), 1.0),
        errorVals=pg.Vector(np.array(errors)),
        model=pg.Vector(jacobian.shape[1], 1.0),
        lam=LAM,
    )
    return lambda: resolutionMatrix(inversion).diagonal().copy()


@functools.cache
def pygimli_run(max_cell_size):
    return isolated(pygimli, *matrices(max_cell_size))


def test_diagonal_against_pygimli(benchmark):
    arguments = matrices()
    result = benchmark.pedantic(diagonal, arguments, rounds=10, warmup_rounds=1)
    peer, own = pygimli_run(10.0), isolated(ours, *arguments)
    error = relative_error(result, peer.result)
    n_data, n_cells = arguments[0].shape
    record(
        benchmark,
        peer="pyGIMLi",
        peer_seconds=peer.seconds,
        error=error,
        memory=own.added,
        limit_seconds=2 * n_data**2 * n_cells / product_rate(),
        peer_process_over_ours_in_memory=peer.peak / own.peak,
    )
    assert error < 1e-8


def test_diagonal_with_ten_times_the_cells(benchmark):
    small, large = matrices(), matrices(0.965)
    result = benchmark.pedantic(diagonal, large, rounds=3)
    runs = [
        min((isolated(ours, *case) for _ in range(3)), key=lambda run: run.seconds)
        for case in (small, large)
    ]
    record(
        benchmark,
        memory=runs[1].added,
        cells_factor=len(result) / small[0].shape[1],
        time_factor=runs[1].seconds / runs[0].seconds,
        memory_factor=runs[1].added / runs[0].added,
    )
    assert abs(result.sum() / runs[0].result.sum() - 1) < 0.1


def test_scaling(benchmark):
    """The data of the scaling plot. pyGIMLi is left out where it would take minutes."""
    curves = {"sensitivities": [], "exact diagonal": [], "low-rank diagonal": [], "pyGIMLi": []}
    for size in (100.0, 28.0, 10.0, 3.0, 0.965):
        survey, mesh = line_case(size)
        arguments = matrices(size)
        exact, elapsed = timed(diagonal, *arguments, rounds=2)
        curves["exact diagonal"].append((mesh.n_cells, elapsed))
        estimate, elapsed = timed(diagonal, *arguments, "lowrank", rounds=2)
        curves["low-rank diagonal"].append((mesh.n_cells, elapsed))
        assert np.median(np.abs(estimate / exact - 1)) <= 0.02
        elapsed = timed(rl.ert.sensitivity, survey, mesh, rounds=3)[1]
        curves["sensitivities"].append((mesh.n_cells, elapsed))
        if mesh.n_cells < 8000:
            curves["pyGIMLi"].append((mesh.n_cells, pygimli_run(size).seconds))
    estimate = benchmark.pedantic(diagonal, (*arguments, "lowrank"))
    record(
        benchmark, error=np.median(np.abs(estimate / exact - 1)), cells=mesh.n_cells, curves=curves
    )


def test_two_threads_against_one(benchmark):
    arguments = (*matrices(), "direct")
    two, one = benchmark.pedantic(diagonal, (*arguments, 2)), diagonal(*arguments, 1)
    times = in_turns([functools.partial(diagonal, *arguments, count) for count in (2, 1)], 10)
    square = np.ones((2000, 2000))

    def product(threads):
        with threadpool_limits(threads):
            square @ square

    products = in_turns([functools.partial(product, count) for count in (2, 1)], 10)
    record(
        benchmark,
        seconds=times[0],
        peer="one thread",
        peer_seconds=times[1],
        error=relative_error(two, one),
        same_for_a_matrix_product=products[1] / products[0],
    )
    assert relative_error(two, one) < 1e-10


def test_import(benchmark):
    """Less the start of a bare interpreter."""

    def start(code):
        subprocess.run([sys.executable, "-c", code], check=True)

    benchmark.pedantic(start, ("import resolens",), rounds=10)
    bare, peer = (timed(start, code, rounds=10)[1] for code in ("", "import scipy.sparse.linalg"))
    record(
        benchmark,
        seconds=seconds(benchmark) - bare,
        peer="import scipy.sparse.linalg",
        peer_seconds=peer - bare,
    )
