import numpy as np
import pytest
from matplotlib.figure import Figure

import resolens as rl
from resolens.plot import pseudosection
from resolens.plot._pseudosection import _pseudo_depths


def drawn(survey, *values, **options):
    ax = Figure().add_subplot()
    assert pseudosection(survey, *values, ax=ax, **options) is ax
    return ax.lines[0].get_xydata(), ax.collections[0]


@pytest.mark.parametrize(
    ("abmn", "depth"),
    # Pole-pole in closed form; Wenner, dipole-dipole and pole-dipole as textbooks list them.
    [
        ([0, -1, 1, -1], 0.75**0.5),
        ([0, 3, 1, 2], 0.519),
        ([1, 0, 2, 3], 0.416),
        ([0, -1, 2, 3], 0.925),
    ],
)
def test_median_depths(abmn, depth):
    points, _ = drawn(rl.ert.Survey([[x, 0] for x in range(4)], [abmn]), 1.0)
    assert points[0, 1] == pytest.approx(-depth, abs=1e-3)


@pytest.mark.parametrize("name", ["c-p", "c-p:p", "c:c-p:p+c", "wenner", "gradient"])
def test_each_tile_holds_its_reading_and_its_value(name):
    survey = rl.ert.array(name, 16)
    depths = _pseudo_depths(survey.electrodes[:, 0], survey.abmn)
    points, tiles = drawn(survey, depths)
    assert tiles.get_array().data == pytest.approx(-points[:, 1], abs=2e-3)
    assert all(tile.contains_point(at) for tile, at in zip(tiles.get_paths(), points, strict=True))


def test_repeats_are_averaged_and_unusable_readings_do_no_harm():
    electrodes = np.column_stack([np.arange(8.0), np.zeros(8)])
    abmn = [[0, 7, 1, 2], [1, 2, 0, 7], [1, 0, 3, 4], [0, 1, 1, 2], [1, -1, 0, 2]]
    points, tiles = drawn(rl.ert.Survey(electrodes, abmn, rhoa=[10, 30, -5, 1, 1]))
    assert points[:, 0].tolist() == [1.5, 2]
    assert tiles.get_array().tolist() == [20, None]


def test_a_line_in_any_direction_and_a_single_reading():
    along = 2 * np.arange(4.0)
    electrodes = np.column_stack([5e5 - 0.6 * along, 6e6 + 0.8 * along, np.zeros(4)])
    points, _ = drawn(rl.ert.Survey(electrodes, [[0, 3, 1, 2]]), [1.0])
    assert points[0] == pytest.approx([3, -1.038], abs=1e-3)


def test_resistances_on_a_slope_become_resistivities():
    slope = [[4 * i, 100 + 3 * i] for i in range(4)]
    _, tiles = drawn(rl.ert.Survey(slope, [[0, 3, 1, 2]], resistance=[2.0]))
    assert tiles.get_array()[0] == pytest.approx(2 * np.pi * 5 * 2.0)


def test_bad_input():
    line = rl.ert.array("wenner", 10)
    square = rl.ert.Survey([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]], [[0, 1, 2, 3]])
    for arguments, message in [
        ((line,), "no apparent resistivities"),
        ((line, [1, 2]), "each reading"),
        ((rl.ert.array("crosshole", 10), 1.0), "on the surface"),
        ((square, 1.0), "cover an area"),
    ]:
        with pytest.raises(rl.InputError, match=message):
            pseudosection(*arguments)
