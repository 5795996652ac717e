import numpy as np
import pytest
import scipy.sparse as sp

import resolens as rl
from resolens.nonlinear import doi_index, linear_doi_index
from tests.gallery import dense_formulas
from tests.nonlinear.operators import GRID, SMOOTH, Linear, case, invert


@pytest.mark.parametrize(
    ("constraints", "damping", "added"), [(None, None, 0), (SMOOTH, None, 0.01), (SMOOTH, 0.2, 0.2)]
)
@pytest.mark.parametrize(("errors", "phase"), [(0.02, 0.0), (0.02 + 0.01j, 0.2)])
def test_both_forms_are_one_minus_the_row_sums_of_r(constraints, damping, added, errors, phase):
    result = invert(*case(Linear, errors=errors, phase=phase), constraints=constraints, lam=10.0)
    precision = result.problem.precision
    precision = precision + added * sp.diags_array(precision.diagonal())
    matrix = dense_formulas(
        rl.Problem(result.problem.jacobian, errors, precision=precision), 10
    ).matrix
    expected = 1 - matrix.sum(axis=1)
    assert linear_doi_index(result.problem, damping=damping) == pytest.approx(expected, abs=1e-8)
    assert doi_index(result, damping=damping) == pytest.approx(expected, abs=1e-8)


def test_nonlinear_index_is_the_difference_of_two_inversions():
    result = invert(constraints=None, lam=5.0, start=1.0)
    high, low = (invert(constraints=None, lam=5.0, start=1.0 + s, tol=1e-9).model for s in (1, -1))
    index = doi_index(result, shift=1.0)
    assert index == pytest.approx((high - low) / 2, abs=0.02)
    top, _, bottom = index.reshape(GRID.shape).mean(axis=1)
    assert top < 0.2
    assert bottom > 0.7


def test_index_that_would_be_meaningless_is_refused():
    with pytest.raises(rl.InputError, match="0 everywhere"):
        doi_index(invert(), damping=0)
    with pytest.raises(rl.InputError, match="no reference"):
        doi_index(invert(regularize="update"))
    with pytest.raises(rl.InputTypeError, match="gauss_newton"):
        doi_index(np.ones(3))
