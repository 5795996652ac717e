"""64 resolution columns of the line case, against SciPy's LSQR on the stacked operator."""

import functools

import numpy as np
import pytest
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, lsqr

import resolens as rl
from bench.cases import line_case
from bench.harness import record, timed

LAM, TOL, COLUMNS = 20.0, 1e-6, 64
#: LSQR solves one column at a time, so it is timed on every 16th and extrapolated.
SAMPLED = slice(8, None, 16)


@functools.cache
def case():
    """The Problem's arguments, the cells, and their columns from a Cholesky factor of G."""
    survey, mesh = line_case()
    jacobian, constraints = rl.ert.sensitivity(survey, mesh), rl.constraints.smoothness(mesh)
    cells = np.random.default_rng(0).choice(mesh.n_cells, COLUMNS, replace=False)
    weighted = jacobian / survey.errors[:, None]
    normal = weighted.T.copy() @ weighted
    sides = normal[:, cells]
    penalty = (constraints.T @ constraints).tocoo()
    normal[penalty.coords] += LAM * penalty.data
    truth = scipy.linalg.cho_solve(scipy.linalg.cho_factor(normal.T, overwrite_a=True), sides)
    return (jacobian, survey.errors, constraints), cells, truth


def column_errors(columns, truth):
    return np.linalg.norm(columns - truth, axis=0) / np.linalg.norm(truth, axis=0)


@functools.cache
def peer():
    """LSQR's seconds for all columns, its mean iteration count, and its largest error.

    It has no rule that stops at an error, so it is granted the best one: for each column, about
    the fewest iterations that reach TOL, found beforehand from the known answer.
    """
    (jacobian, errors, constraints), cells, truth = case()
    weighted, rough, n_data = jacobian / errors[:, None], np.sqrt(LAM) * constraints, len(errors)
    stacked = LinearOperator(
        (n_data + rough.shape[0], rough.shape[1]),
        matvec=lambda model: np.concatenate([weighted @ model, rough @ model]),
        rmatvec=lambda data: weighted.T @ data[:n_data] + rough.T @ data[n_data:],
        dtype=float,
    )

    def run(cell, column, iterations):
        side = np.concatenate([weighted[:, cell], np.zeros(rough.shape[0])])
        (model, *_), elapsed = timed(lambda: lsqr(stacked, side, 0, 0, 0, 0, iterations))
        return elapsed, iterations, column_errors(model, column)

    best = []
    for cell, column in zip(cells[SAMPLED], truth[:, SAMPLED].T, strict=True):
        low, enough = 0, run(cell, column, 800)
        while enough[2] > TOL:
            assert enough[1] < 50_000, "LSQR does not reach the tolerance"
            low, enough = enough[1], run(cell, column, 2 * enough[1])
        while enough[1] - low > 0.04 * enough[1]:
            trial = run(cell, column, (low + enough[1]) // 2)
            low, enough = (low, trial) if trial[2] <= TOL else (trial[1], enough)
        best.append(enough)
    times, iterations, reached = np.transpose(best)
    return COLUMNS * times.mean(), iterations.mean(), reached.max()


@pytest.mark.parametrize("preconditioner", ["auto", None])
def test_columns_against_lsqr(benchmark, preconditioner):
    arguments, cells, truth = case()

    def columns():
        problem = rl.Problem(*arguments)
        return rl.resolution_columns(problem, cells, LAM, TOL, preconditioner=preconditioner)

    error = column_errors(benchmark.pedantic(columns, rounds=3), truth).max()
    peer_seconds, peer_iterations, peer_error = peer()
    record(
        benchmark,
        error=error,
        peer="LSQR, extrapolated from 4",
        peer_seconds=peer_seconds,
        peer_error=peer_error,
        peer_iterations=peer_iterations,
    )
    assert error <= TOL
