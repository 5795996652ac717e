"""PyLops operators as Jacobian and as constraints, against the dense formula."""

import numpy as np
import pytest

import resolens as rl

pylops = pytest.importorskip("pylops")
SHAPE, ERROR, LAM = (8, 10), 0.05, 3.0


@pytest.fixture(scope="module", params=["real", "complex"])
def case(request):
    """Operators that take images, not vectors, and the resolution matrix."""
    jacobian = pylops.Restriction(80, np.arange(0, 80, 3)) @ pylops.Smoothing2D((3, 3), SHAPE)
    if request.param == "complex":
        mixing = np.exp(1j * np.random.default_rng(0).uniform(0, 6, (27, 80))) / 9
        jacobian = pylops.MatrixMult(mixing, dtype=complex)
    constraints = pylops.Gradient(SHAPE, kind="forward")
    weighted, rough = jacobian.todense() / ERROR, constraints.todense()
    normal = weighted.conj().T @ weighted
    resolution = np.linalg.solve(normal + LAM * rough.T @ rough, normal)
    return jacobian, constraints, resolution


@pytest.mark.parametrize("method", ["auto", "direct", "gsvd", "lowrank", "probing"])
def test_every_method(case, method):
    jacobian, constraints, resolution = case
    result = rl.appraise(rl.Problem(jacobian, ERROR, constraints), LAM, method)
    expected = resolution.diagonal().real
    if result.error_estimate:
        assert np.median(np.abs(result.resolution / expected - 1)) < 0.02
    else:
        np.testing.assert_allclose(result.resolution, expected, atol=1e-9)
    np.testing.assert_allclose(result.coverage, np.abs(jacobian.todense()).sum(axis=0))
    np.testing.assert_allclose(result.columns([33]), resolution[:, [33]], atol=1e-5)


def test_columns_by_cgls_and_the_precision_as_an_operator(case):
    jacobian, constraints, resolution = case
    for given in ({"constraints": constraints}, {"precision": constraints.H @ constraints}):
        columns = rl.resolution_columns(rl.Problem(jacobian, ERROR, **given), [5, 33], lam=LAM)
        np.testing.assert_allclose(columns, resolution[:, [5, 33]], atol=1e-5)
