from io import BytesIO

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import resolens as rl
from tests.nonlinear.operators import case, invert


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_model_fades_as_the_radius_grows():
    result = invert()
    appraisal = result.appraise()
    low, high = np.quantile(appraisal.radius, [0.2, 0.6])
    figure = rl.plot.inversion(result, appraisal, fade=(low, high))
    cells = figure.axes[0].collections[0]
    assert cells.get_array().compressed() == pytest.approx(result.model)
    opacity = cells.get_alpha().ravel()
    assert (np.diff(opacity[np.argsort(appraisal.radius)]) <= 0).all()
    assert (opacity[appraisal.radius <= low] == 1).all()
    assert (opacity[appraisal.radius >= high] < 0.1).all()


def test_complex_survey_shows_resistivity_and_phase():
    scheme = rl.ert.array("wenner", 10, 1.0)
    trend = np.linspace(1, 1.3, scheme.n_data)
    survey = rl.ert.Survey(scheme.electrodes, scheme.abmn, rhoa=50 * trend, phase=-0.01 * trend)
    result = rl.ert.invert(survey, 20.0, cell_size=1.0)
    figure = rl.plot.inversion(result, figure=Figure())
    figure.savefig(BytesIO(), format="png", dpi=30)
    assert not pyplot.get_fignums()
    magnitude, phase = (ax.collections[0] for ax in figure.axes[:2])
    assert magnitude.get_array().compressed() == pytest.approx(result.resistivity)
    assert phase.get_array().compressed() == pytest.approx(-1e3 * result.phase)
    opacity = magnitude.get_alpha().ravel()
    assert (np.diff(opacity[np.argsort(result.appraise().radius)]) <= 0).all()
    assert rl.plot.data_fit(result).lines[1].get_xdata() == pytest.approx(50 * trend)
    assert rl.plot.data_fit(result, part="imag").lines[1].get_xdata() == pytest.approx(10 * trend)


def test_convergence_shows_every_step():
    result = invert()
    assert list(rl.plot.convergence(result).lines[1].get_ydata()) == [
        s.chi2 for s in result.history
    ]


def test_histogram_has_its_gaussian():
    ensemble = rl.nonlinear.monte_carlo(invert(), 10)
    ax = rl.plot.histogram(ensemble, 2, bins=4, label="$ a cell")
    assert ax.patches[0].get_data().values == pytest.approx(ensemble.histogram(2, 4)[0])
    x, density = ax.lines[0].get_data()
    assert x[density.argmax()] == pytest.approx(ensemble.mean[2])
    assert density.max() == pytest.approx(1 / np.sqrt(2 * np.pi) / ensemble.std[2])
    with pytest.raises(rl.InputError, match="from 0 to 17"):
        rl.plot.histogram(ensemble, 18)


def test_bad_input_is_named():
    with pytest.raises(rl.InputError, match="needs a 2D mesh"):
        rl.plot.inversion(invert(*case(), mesh=None, start=np.zeros(18)))
    with pytest.raises(rl.InputError, match="smaller first"):
        rl.plot.inversion(invert(), fade=(3, 1))
    with pytest.raises(rl.InputError, match="has 3 cells"):
        rl.plot.inversion(invert(), rl.appraise(rl.Problem(np.eye(3)), 1.0))
    with pytest.raises(rl.InputError, match="data are real"):
        rl.plot.data_fit(invert(), part="imag")
