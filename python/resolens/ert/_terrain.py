"""The ground surface of a survey line, and meshes that follow it."""

import numpy as np

from resolens._errors import InputError, InputTypeError
from resolens._mesh import Grid, Mesh
from resolens._types import Floats
from resolens.ert._survey import Survey, check_survey, has_boreholes


def terrain_points(survey: Survey) -> Floats:
    """x, z of the ground from left to right. It is straight between points, and level beyond.

    Electrodes mark the ground, as does the survey's topography. Those that lie deeper below the
    topography than half their spacing, or below another electrode, are buried.
    """
    electrodes = _highest(survey.electrodes[:, [0, 2]])
    if survey.surface is not None:
        return np.array([[electrodes[0, 0], survey.surface]])
    if survey.topography is None:
        return electrodes
    topography = _highest(survey.topography[:, [0, 2]])
    spacing = np.median(np.diff(electrodes[:, 0])) if len(electrodes) > 1 else 0.0
    depths = np.interp(electrodes[:, 0], *topography.T) - electrodes[:, 1]
    if has_boreholes(survey.electrodes):
        return _highest(np.vstack([topography, electrodes[depths < 0]]))
    covered = (electrodes[:, 0] >= topography[0, 0]) & (electrodes[:, 0] <= topography[-1, 0])
    exposed = electrodes[~covered | (depths < spacing / 2)]
    # Two surveys of one slope differ a little, which would make a step where both have a point.
    apart = np.abs(topography[:, :1] - exposed[:, 0]).min(axis=1, initial=np.inf) > spacing / 4
    return _highest(np.vstack([topography[apart], exposed]))


def terrain_mesh(survey: Survey, grid: Grid) -> Mesh:
    """A grid below flat ground at z = 0, hung under the survey's terrain.

    Parameters
    ----------
    survey : Survey
        Its electrodes and topography give the height of the ground along x.
    grid : Grid
        A section whose z is minus the depth. Put cell edges at the electrodes, so that the top of
        the mesh passes through them.

    Returns
    -------
    Mesh
        Quadrilaterals in the order of the grid's cells; each node has moved straight up or down.
    """
    if not isinstance(grid, Grid):
        raise InputTypeError(f"grid must be a resolens.Grid, not {type(grid).__name__}")
    if grid.dim != 2:
        raise InputError("only a section in x, z can follow terrain, but the grid is 3D")
    if grid.z[0] > 0:
        raise InputError(f"the grid must lie below z = 0, but its top is at z = {grid.z[0]:g}")
    x, z = grid.nodes.T
    heights = np.interp(x, *terrain_points(check_survey(survey)).T)
    return Mesh(np.column_stack([x, z + heights]), grid.cells)


def _highest(points: Floats) -> Floats:
    """The highest point at each x, from left to right."""
    points = points[np.lexsort((-points[:, 1], points[:, 0]))]
    return points[np.unique(points[:, 0], return_index=True)[1]]
