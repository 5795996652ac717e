"""The exact diagonal of R: against pyGIMLi, and as the mesh grows."""

import functools
from types import SimpleNamespace

import numpy as np

import resolens as rl
from bench.cases import line_case
from bench.harness import isolated, product_rate, record, seconds
from tests.gallery import relative_error

LAM = 20.0


def matrices(max_cell_size=10.0):
    survey, mesh = line_case(max_cell_size)
    return rl.ert.sensitivity(survey, mesh), survey.errors, rl.constraints.smoothness(mesh)


def diagonal(jacobian, errors, constraints):
    """Everything from the bare matrices on: checks, factorisations and the diagonal."""
    return rl.appraise(rl.Problem(jacobian, errors, constraints), LAM, "direct").resolution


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


def test_diagonal_against_pygimli(benchmark):
    arguments = matrices()
    result = benchmark.pedantic(diagonal, arguments, rounds=10, warmup_rounds=1)
    peer, own = isolated(pygimli, *arguments), isolated(ours, *arguments)
    error = relative_error(result, peer.result)
    n_data, n_cells = arguments[0].shape
    record(
        benchmark,
        seconds=seconds(benchmark),
        peer_seconds=peer.seconds,
        speedup=peer.seconds / seconds(benchmark),
        error=error,
        peak_bytes=own.peak,
        peer_peak_bytes=peer.peak,
        share_of_limit=2 * n_data**2 * n_cells / seconds(benchmark) / product_rate(),
    )
    assert error < 1e-8


def test_diagonal_with_ten_times_the_cells(benchmark):
    small, large = matrices(), matrices(0.96)
    result = benchmark.pedantic(diagonal, large, rounds=3)
    runs = [
        min((isolated(ours, *case) for _ in range(3)), key=lambda run: run.seconds)
        for case in (small, large)
    ]
    record(
        benchmark,
        seconds=seconds(benchmark),
        cells_factor=len(result) / small[0].shape[1],
        time_factor=runs[1].seconds / runs[0].seconds,
        memory_factor=runs[1].added / runs[0].added,
    )
    assert abs(result.sum() / runs[0].result.sum() - 1) < 0.1
