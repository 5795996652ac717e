"""Estimates for 3D meshes of 100,000 and 1,000,000 cells, and for rays."""

import warnings

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, lsqr

import resolens as rl
from bench.cases import volume_case
from bench.harness import isolated, product_rate, record, timed, watched
from resolens._jacobian.streamed import StreamedOperator
from tests.gallery import ray_problem

LAM = 20.0
# Aster, Borchers and Thurber, example 6.3: the median of 10 estimates from 256 solves each.
TEXTBOOK_SOLVES = 10 * 256


def volume_problem(cells_a_side, n_data, *, stored):
    survey, grid = volume_case(cells_a_side, n_data)
    build = rl.ert.sensitivity if stored else rl.ert.sensitivity_operator
    constraints = rl.constraints.smoothness(grid, reference_length=5.0)
    return rl.Problem(build(survey, grid, tol=1e-4), 0.03, constraints, grid, lam=LAM)


def cell_errors(values, truth):
    errors = np.abs(values / truth - 1)
    return {"error": np.median(errors), "error_95": np.quantile(errors, 0.95)}


def textbook_solve(problem, tol):
    """One probe of the textbook recipe: R·v by LSQR on [A; √λC]."""
    weighted = problem.jacobian / problem.errors[:, None]
    penalty, n_data = np.sqrt(LAM) * problem.constraints, problem.n_data
    stacked = LinearOperator(
        (n_data + penalty.shape[0], problem.n_cells),
        lambda x: np.append(weighted @ x, penalty @ x),
        lambda y: y[:n_data] @ weighted + y[n_data:] @ penalty,
    )
    probe = np.random.default_rng(0).choice([-1.0, 1.0], problem.n_cells)
    data = np.append(weighted @ probe, np.zeros(penalty.shape[0]))
    solution, elapsed = timed(lambda: lsqr(stacked, data, atol=tol, btol=tol)[0])
    truth = rl.solve(problem, problem.jacobian @ probe)
    return elapsed, np.linalg.norm(solution - truth) / np.linalg.norm(truth)


def test_hundred_thousand_cells_against_textbook_probing(benchmark):
    problem = volume_problem(47, 3000, stored=True)

    def estimate():
        fresh = rl.Problem(problem.jacobian, problem.errors, problem.constraints, problem.mesh)
        return rl.appraise(fresh, LAM, "lowrank")

    result = benchmark.pedantic(estimate)
    exact, exact_seconds = timed(rl.appraise, problem, LAM, "direct")
    errors = cell_errors(result.resolution, exact.resolution)
    trace_error = abs(result.information_content / exact.information_content - 1)
    del exact
    one_solve, solve_error = textbook_solve(problem, 1e-4)
    record(
        benchmark,
        peer="textbook probing, extrapolated",
        peer_seconds=TEXTBOOK_SOLVES * one_solve,
        peer_solve_error=solve_error,
        exact_seconds=exact_seconds,
        ic_error=trace_error,
        method=result.assumptions["method"],
        **errors,
    )
    assert trace_error <= 0.005
    assert errors["error"] <= 0.02
    assert errors["error_95"] <= 0.10


def streamed(cells_a_side, n_checked):
    """The whole job from the survey on, and then a check of some cells by CGLS columns."""
    operations, options = [0.0], {"max_memory": "11 GiB", "progress": True}

    def counting(product):
        def counted(operator, block, threads=None):
            operations[0] += 2.0 * np.prod(operator.shape, dtype=float) * block.shape[1]
            return product(operator, block, threads)

        return counted

    for name in ("_forward", "_backward"):
        setattr(StreamedOperator, name, counting(getattr(StreamedOperator, name)))

    def appraise():
        problem = volume_problem(cells_a_side, 5000, stored=False)
        return problem, rl.appraise(problem, method="lowrank", **options)

    def run():
        rate = product_rate(np.float32)
        job = watched(appraise)
        problem, result = job.result
        figures = {
            "seconds": job.seconds,
            "memory": job.peak,
            "limit_seconds": operations[0] / rate,
            "method": result.assumptions["method"],
            "information_content": result.information_content,
        }
        print(figures, flush=True)  # the check takes as long again
        if n_checked:
            cells = np.random.default_rng(0).choice(problem.n_cells, n_checked, replace=False)
            columns = rl.resolution_columns(problem, cells, tol=1e-3, **options)
            truth = columns[cells, np.arange(n_checked)]
            figures |= cell_errors(result.resolution[cells], truth)
        return figures

    return run


@pytest.mark.huge
def test_million_cells(benchmark):
    small = isolated(streamed, 47, 0).result
    large = benchmark.pedantic(isolated, (streamed, 100, 50)).result
    record(
        benchmark,
        **large,
        cells_factor=(100 / 47) ** 3,
        time_factor=large["seconds"] / small["seconds"],
        memory_factor=large["memory"] / small["memory"],
    )
    assert large["memory"] <= 12 << 30
    assert large["error"] <= 0.02
    assert large["error_95"] <= 0.10


def test_what_rays_reach(benchmark):
    problem = ray_problem(80, 100)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rl.ConvergenceWarning)
        result = benchmark.pedantic(rl.appraise, (problem, None, "probing"))
    exact, exact_seconds = timed(rl.appraise, problem, None, "direct")
    crossed = exact.coverage > 0
    covered = np.abs(result.resolution - exact.resolution) <= result.error_of("resolution")
    record(
        benchmark,
        exact_seconds=exact_seconds,
        ic_error=abs(result.information_content / exact.information_content - 1),
        within_stated_error=covered[crossed].mean(),
        method=result.assumptions["method"],
        **cell_errors(result.resolution[crossed], exact.resolution[crossed]),
    )
    assert covered[crossed].mean() >= 0.9
