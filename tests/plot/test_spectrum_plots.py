import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import resolens as rl
from tests.gallery import dense_formulas, simplices

GRID = rl.Grid(x=np.arange(6.0), z=-np.arange(5.0))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def problem_on(mesh):
    jacobian = np.random.default_rng(0).standard_normal((12, mesh.n_cells))
    return rl.Problem(jacobian, 0.1, rl.constraints.smoothness(mesh), mesh, lam=50)


PROBLEM, DATA = problem_on(GRID), np.sin(np.arange(12))


def test_spectrum_shows_finite_values_and_a_filter_for_each_lam():
    spectrum, given = rl.gsvd(PROBLEM), plt.subplots()[1]
    assert rl.plot.spectrum(spectrum, [1, 100], given) is given
    assert_allclose(given.lines[0].get_data(), [np.arange(2, 13), spectrum.values[1:]])
    assert "1 infinite" in given.get_xlabel()
    curves = [line.get_ydata() for line in given.figure.axes[1].lines]
    assert_allclose(curves, spectrum.filter_factors([1, 100]))
    twin = rl.plot.spectrum(spectrum, truncation=4).figure.axes[1]
    assert twin.lines[0].get_label() == "4 kept"


def test_picard_plot_shows_the_weighted_coefficients():
    spectrum = rl.gsvd(PROBLEM)
    values, sizes, ratios, _ = (line.get_ydata() for line in rl.plot.picard(spectrum, DATA).lines)
    assert_allclose(sizes, np.abs(spectrum.data_vectors.T @ (10 * DATA))[1:])
    assert_allclose(ratios * values, sizes)


def test_l_curve_marks_numbers_and_rules():
    curve, _, by_rule, by_number = rl.plot.l_curve(rl.gsvd(PROBLEM), DATA, ["discrepancy", 5]).lines
    assert (np.diff(curve.get_data()) * [[1], [-1]] > 0).all()
    assert_allclose(by_rule.get_xdata(), np.sqrt(12))
    model = dense_formulas(PROBLEM, 5).inverse @ (10 * DATA)
    assert_allclose(by_number.get_ydata(), np.linalg.norm(PROBLEM.constraints @ model))


def test_information_content_keeps_labels_as_text():
    ax = rl.plot.information_content(rl.gsvd(PROBLEM), 50, label=r"$\bad{$")
    ax.figure.canvas.draw()
    assert_allclose(ax.lines[1].get_ydata(), dense_formulas(PROBLEM, 50).resolution.sum())
    ax = rl.plot.information_content(rl.gsvd(PROBLEM), [9, 1, 3])
    assert_allclose(ax.lines[0].get_xdata(), [1, 3, 9])


@pytest.mark.parametrize("mesh", [GRID, simplices(GRID)])
@pytest.mark.parametrize("row", [False, True])
def test_a_column_is_drawn_with_its_cell_outlined(mesh, row):
    problem = problem_on(mesh)
    matrix = dense_formulas(problem, 50).matrix
    for source in (rl.gsvd(problem), rl.appraise(problem, method="gsvd")):
        ax = rl.plot.resolution_column(source, 7, row=row)
        drawn = ax.collections[0].get_array().ravel()
        assert_allclose(drawn, 100 * (matrix[7] if row else matrix[:, 7]))
        assert_allclose(ax.patches[0].get_xy()[:-1].mean(axis=0), mesh.centers[7])


def test_a_column_in_3d_is_a_slice_through_its_cell():
    grid = rl.Grid(x=[0, 1, 2, 3], y=[0, 1, 2], z=[0, -1, -2])
    ax = rl.plot.resolution_column(rl.gsvd(problem_on(grid)), 10)
    column = dense_formulas(problem_on(grid), 50).matrix[:, 10]
    assert_allclose(ax.collections[0].get_array().ravel(), 100 * column[grid.centers[:, 1] == 1.5])
    assert_allclose(ax.patches[0].get_xy()[:-1].mean(axis=0), [1.5, -1.5])


def test_both_matrices_are_drawn():
    truth, spectrum = dense_formulas(PROBLEM, 50), rl.gsvd(PROBLEM)
    ax = rl.plot.resolution_matrix(rl.appraise(PROBLEM, method="gsvd"))
    assert_allclose(ax.images[0].get_array(), truth.matrix)
    ax = rl.plot.resolution_matrix(spectrum, space="data")
    assert_allclose(ax.images[0].get_array(), 10 * PROBLEM.jacobian @ truth.inverse)


def test_bad_arguments_leave_no_figure():
    spectrum, appraisal = rl.gsvd(PROBLEM), rl.appraise(PROBLEM, method="gsvd")
    for message, draw in {
        "resolens.gsvd": lambda: rl.plot.spectrum(PROBLEM),
        "same model": lambda: rl.plot.l_curve(spectrum, 0 * DATA),
        "from 0 to 19": lambda: rl.plot.resolution_column(spectrum, 20),
        "a mesh": lambda: rl.plot.resolution_column(rl.gsvd(rl.Problem(np.eye(2))), 0, lam=1),
        "is fixed": lambda: rl.plot.resolution_matrix(appraisal, lam=1),
        "one real number": lambda: rl.plot.resolution_matrix(spectrum, lam=[1, 2]),
        "data resolution": lambda: rl.plot.resolution_matrix(appraisal, space="data"),
    }.items():
        with pytest.raises(rl.ResolensError, match=message):
            draw()
    assert not plt.get_fignums()
