"""A whole inversion against pyGIMLi, and the Monte Carlo ensemble of the crosshole study."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from importlib.util import find_spec

import numpy as np
import pytest

import resolens as rl
from bench import harness
from resolens.studies._eit import canonical_forward, canonical_inversion
from tests.ert.pygimli_inversion import differences, invert_alike, prepare_pygimli
from tests.gallery import shared

#: In m². It gives about 3,000 parameter cells on the whole of bedrock.dat.
CELL_SIZE = 28.0


def bedrock():
    return rl.ert.read(shared("field/unified/bedrock.dat"))


def test_bedrock_against_pygimli(benchmark):
    """Both minimise one objective. The peer's meshing is not timed; all of our set-up is."""
    if find_spec("pygimli") is None:
        pytest.skip("pygimli is not installed")
    survey = bedrock()
    peer = harness.isolated(prepare_pygimli, survey, CELL_SIZE)
    ours = benchmark.pedantic(invert_alike, (survey, peer.result), rounds=3)
    figures = differences(ours, peer.result)
    harness.record(
        benchmark,
        cells=ours.mesh.n_cells,
        steps=ours.n_iterations,
        peer_steps=peer.result.n_iterations,
        peer="pyGIMLi",
        peer_seconds=peer.seconds,
        ratio_a_step=(peer.seconds / peer.result.n_iterations)
        / (harness.seconds(benchmark) / ours.n_iterations),
        **figures,
    )
    assert ours.converged
    assert ours.chi2 <= 1.5
    assert figures["objective_ratio"] == pytest.approx(1, abs=0.05)
    assert figures["model_correlation"] > 0.98


def test_bedrock_with_the_defaults(benchmark):
    """The default grid, and λ searched."""
    result = benchmark.pedantic(rl.ert.invert, (bedrock(),), rounds=3)
    harness.record(
        benchmark,
        cells=result.mesh.n_cells,
        steps=result.n_iterations,
        chi2=result.chi2,
    )
    assert result.converged


@pytest.mark.parametrize("processes", [False, True], ids=["serial", "processes"])
@pytest.mark.parametrize("perturb", ["data", "prior"])
def test_ensemble_of_100_members(benchmark, perturb, processes):
    """With processes, their start is part of the time."""
    inversion = canonical_inversion(canonical_forward(1 if processes else None), seed=0)
    spawn = multiprocessing.get_context("spawn")

    def run():
        with (
            ProcessPoolExecutor(rl.runtime().threads, spawn) if processes else nullcontext() as pool
        ):
            return rl.nonlinear.monte_carlo(inversion, 100, perturb=perturb, executor=pool)

    ensemble = benchmark.pedantic(run, rounds=1)
    linear = inversion.appraise()
    limits = {"data": linear.noise_std**2, "prior": linear.posterior_std**2 - linear.noise_std**2}
    ratio = np.median(ensemble.std / np.sqrt(limits[perturb]))
    harness.record(benchmark, std_over_linear_limit=ratio)
    assert ensemble.n_failed == 0
    assert ratio == pytest.approx(1, abs=0.07)
