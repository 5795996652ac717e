"""Surveys and meshes that several benchmarks share."""

import functools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec

import numpy as np
import pytest

import resolens as rl
from tests.gallery import shared

#: The marker of pyGIMLi's parameter region; the other cells only carry its boundary conditions.
PARAMETERS = 2
#: The largest cell of the line case, in m².
LINE_CELL_SIZE = 10.0


def pygimli_mesh(electrodes, max_cell_size):
    """pyGIMLi's own inversion mesh for a line of electrodes. This loads pyGIMLi."""
    from pygimli import meshtools

    return meshtools.createParaMesh(electrodes[:, [0, 2]], paraMaxCellSize=max_cell_size)


def _parameter_triangles(electrodes, max_cell_size):
    whole = pygimli_mesh(electrodes, max_cell_size)
    cells = np.array([list(cell.ids()) for cell in whole.cells() if cell.marker() == PARAMETERS])
    used, renumbered = np.unique(cells, return_inverse=True)
    return np.array(whole.positions())[used, :2], renumbered.reshape(cells.shape)


@functools.cache
def line_case(max_cell_size=LINE_CELL_SIZE):
    """The survey bedrock.dat (1,223 readings), and the parameter cells of its pyGIMLi mesh.

    Cells of at most 10 m² give about 7,000 triangles. They are made in another process, to keep
    pyGIMLi's thread pools out of this one.
    """
    if find_spec("pygimli") is None:
        pytest.skip("pygimli is not installed")
    survey = rl.ert.read(shared("field/unified/bedrock.dat"))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        nodes, cells = pool.submit(_parameter_triangles, survey.electrodes, max_cell_size).result()
    return survey, rl.Mesh(nodes, cells)


@functools.cache
def volume_case(cells_a_side=100, n_data=5000, electrodes_a_side=18):
    """Dipole-dipole readings along both axes of a square of electrodes 5 m apart, over a grid.

    The grid has `cells_a_side`³ cells. It reaches two spacings beyond the electrodes, and a third
    of its width down in layers that thicken with depth.
    """
    side = electrodes_a_side
    x, y = (5.0 * axis.ravel() for axis in np.meshgrid(range(side), range(side)))
    number = np.arange(side**2).reshape(side, side)
    readings = [
        line[[first + length, first, first + gap * length, first + (gap + 1) * length]]
        for line in (*number, *number.T)
        for length in (1, 2, 3)
        for gap in range(2, side)
        for first in range(side - (gap + 1) * length)
    ]
    chosen = np.sort(np.random.default_rng(0).choice(len(readings), n_data, replace=False))
    survey = rl.ert.Survey(np.column_stack([x, y, 0 * x]), np.array(readings)[chosen])
    edges = np.linspace(-10, x.max() + 10, cells_a_side + 1)
    depths = np.append(0, np.cumsum(np.geomspace(1, 4, cells_a_side)))
    return survey, rl.Grid(x=edges, y=edges, z=-np.ptp(edges) / 3 * depths / depths[-1])
