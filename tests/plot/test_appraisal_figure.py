"""The figure of resolution, radius and coverage."""

import io
import itertools

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import resolens as rl
from tests.gallery import simplices
from tests.surveys import line, parallel_lines, random_appraisal

BLOCK = rl.Grid(x=np.arange(5), y=np.arange(4), z=-np.arange(4))


def titles(figure):
    return [title for ax in figure.axes if (title := ax.get_title("left"))]


def drawn_values(ax):
    return ax.collections[0].get_array().ravel()


def test_the_panels_show_the_quantities():
    backend, fonts = matplotlib.get_backend(), matplotlib.rcParams["font.size"]
    result = rl.ert.appraise(line())
    figure = result.plot()
    assert titles(figure) == ["Resolution", "Resolution radius", "Coverage"]
    shown = (result.resolution, result.radius, result.coverage / result.mesh.sizes)
    for ax, values in zip(figure.axes, shown, strict=False):
        np.testing.assert_array_equal(drawn_values(ax).data, values)
        np.testing.assert_array_equal(ax.lines[-1].get_xydata(), result.electrodes)
    caption = " ".join(figure.texts[-1].get_text().split())
    assert "λ: 20" in caption
    assert result.assumptions["errors"] in caption
    assert (matplotlib.get_backend(), matplotlib.rcParams["font.size"]) == (backend, fonts)
    pyplot.close(figure)


@pytest.mark.parametrize(
    "make",
    [
        lambda: rl.ert.appraise(rl.ert.array("dipole-dipole", 80, 50.0, max_separation=2)),
        lambda: rl.ert.appraise(rl.ert.array("crosshole", 20, 0.02, borehole_distance=0.05)),
        lambda: rl.ert.appraise(parallel_lines()),
        lambda: random_appraisal(None, n_cells=20),
    ],
    ids=["long", "tall", "3D", "no mesh"],
)
def test_nothing_overlaps_or_leaves_the_page(make):
    figure = make().plot(title="A title " * 20, figure=Figure())
    renderer = FigureCanvasAgg(figure).get_renderer()
    boxes = [part.get_tightbbox(renderer).padded(-1) for part in (*figure.axes, *figure.texts)]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_negative_resolution_is_marked_and_counted():
    result = random_appraisal(simplices(rl.Grid(x=np.arange(9), z=-np.arange(6)), 0.2))
    negative = result.resolution <= 0
    figure = result.plot(figure=Figure())
    for ax in figure.axes[:2]:
        np.testing.assert_array_equal(drawn_values(ax).mask, negative)
    assert f"({negative.sum()} of 80" in figure.axes[-1].get_legend().get_texts()[0].get_text()


def test_a_name_is_no_formula():
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure = random_appraisal(BLOCK).plot("radius", title=r"$\bad^$ <b>", z=-1, figure=Figure())
        figure.savefig(drawing := io.StringIO(), format="svg")
    assert r"$\bad^$ &lt;b&gt;" in drawing.getvalue()


def test_slices_can_be_chosen():
    figure = random_appraisal(simplices(BLOCK)).plot("radius", z=[-0.5, -2], x=1, figure=Figure())
    assert titles(figure) == ["z = −0.5 m", "Resolution radius", "z = −2 m", "x = 1 m"]


def test_far_padding_is_cropped():
    far = np.geomspace(1, 500, 10)
    x = np.concatenate([-far[::-1], np.arange(12), 11 + far])
    result = rl.ert.appraise(line(), mesh=rl.Grid(x=x, z=np.append([0, -0.5], -far)))
    left, right = result.plot("radius", figure=Figure()).axes[0].get_xlim()
    assert -20 < left < 0 < 11 < right < 30
    assert result.plot("radius", crop=False, figure=Figure()).axes[0].get_xlim() == (-500, 511)


def test_one_quantity_in_the_users_axes():
    result, ax = rl.ert.appraise(line()), Figure().add_subplot()
    assert rl.plot.quantity(result, "noise_std", ax, vmax=1.0) is ax
    np.testing.assert_array_equal(drawn_values(ax), result.noise_std)
    assert ax.collections[0].get_clim()[1] == 1
    with pytest.raises(rl.InputError, match="quantity must be one of"):
        rl.plot.quantity(result, "data_importance", ax)
    with pytest.raises(rl.InputError, match="need a 3D mesh"):
        result.plot(z=-1)
