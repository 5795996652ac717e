"""The triangles on which a survey is modelled: mesh, padding and refinement at the electrodes."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from resolens._errors import InputError, warn
from resolens._mesh import Mesh
from resolens._types import Floats, Indices, Mask
from resolens.ert._fem import padding
from resolens.ert._fem.outline import Chain, divide, outline
from resolens.ert._fem.triangles import (
    Triangles,
    length,
    locate,
    nearest_segment,
    refine,
    triangulate,
)
from resolens.ert._survey import Survey
from resolens.ert._terrain import terrain_points

# A triangle is at most _FINEST electrode spacings long, plus _GRADING times its distance from the
# electrode. In a thin cell, the limit at the electrode is _THIN times the cell's thickness.
_FINEST = 0.1
_GRADING = 0.8
_THIN = 1.0
# An electrode may lie so many spacings above the mesh, as on a ridge between two nodes.
_HOVER = 0.25
# Padding reaches so many lengths of the layout; more if potentials are read against infinity.
_REACH = 5
_POLE_REACH = 100

CLOSED_BODY = (
    "the electrodes surround a closed body, such as a tank or a tree; the finite elements model "
    "only ground that is open to the sides and below"
)


class Electrodes(NamedTuple):
    """The electrodes that the readings use."""

    #: Their numbers in the survey.
    numbers: Indices
    #: x, z.
    points: Floats
    #: The length on which the potential near each has to be resolved.
    spacings: Floats
    #: Whether a reading has both a remote current and a remote potential electrode.
    poles: bool


class Layout(NamedTuple):
    """Coordinates count from a point among the electrodes, so that they keep their digits."""

    triangles: Triangles
    #: Sides on which the far-field condition holds, and the point that it is centred on.
    far_sides: Indices
    center: Floats
    #: The triangle of each electrode, and its barycentric coordinates there.
    hosts: Indices
    barycentric: Floats


def lay_out(survey: Survey, mesh: Mesh, electrodes: Electrodes, pad: bool, finer: int) -> Layout:
    """Triangles for the survey, with those at the electrodes halved `finer` more times."""
    origin = electrodes.points[0]
    points = electrodes.points - origin
    level = None if survey.surface is None else survey.surface - origin[1]
    triangles, tolerance = triangulate(mesh, origin)
    loop = outline(triangles, tolerance)
    top, rim = divide(loop, triangles.nodes, points, level, tolerance)
    on_top = _touching(top, triangles.nodes, points, electrodes.spacings)
    _refuse_closed(rim, triangles.nodes, points, electrodes.spacings, on_top)

    body = padding.Body(triangles, rim)
    top_points = triangles.nodes[top.nodes[::-1]]
    height = float(np.interp(points[:, 0].mean(), *top_points.T))
    if level is not None:
        flat = np.ptp(top_points[:, 1]) <= tolerance
        gap = level - top_points[:, 1].max()
        negligible = max(tolerance, 1e-3 * electrodes.spacings.min())
        if gap > negligible and (flat or on_top.mean() < 0.5):
            if not pad:
                raise InputError(f"the mesh ends {gap:g} m below the ground, so it needs padding")
            body, height = padding.raised(body, top, level, tolerance), level
        elif flat and gap < -negligible:
            warn(
                f"the top of the mesh lies {-gap:g} m above the survey's ground surface at "
                f"z = {survey.surface:g}, and is taken as the ground"
            )
    center = np.array([(points[:, 0].min() + points[:, 0].max()) / 2, height])
    if pad:
        reach = 2 * length(points - center).max() * (_POLE_REACH if electrodes.poles else _REACH)
        terrain = terrain_points(survey) - origin if level is None else np.zeros((0, 2))
        body = padding.padded(body, points, terrain, reach, tolerance)

    points, hosts = _grounded(body.triangles, points, electrodes, origin, pad)
    triangles = _refined(body.triangles, points, hosts, electrodes.spacings, finer)
    far = _sides_along(triangles, body.rim)
    return Layout(triangles, far, center, *locate(triangles, points))


def _touching(chain: Chain, nodes: Floats, points: Floats, spacings: Floats) -> Mask:
    return chain.nearest(nodes, points)[2] <= _HOVER * spacings


def _refuse_closed(
    rim: Chain, nodes: Floats, points: Floats, spacings: Floats, on_top: Mask
) -> None:
    """Refuse electrodes that all lie on the outline, on its top and along its underside."""
    on_rim = _touching(rim, nodes, points, spacings) & ~on_top
    if not on_top.any() or (on_top | on_rim).mean() < 0.9:
        return
    x, z = points[on_rim].T
    inner = np.abs(x - points[:, 0].min() - np.ptp(points[:, 0]) / 2) < 0.3 * np.ptp(points[:, 0])
    if (inner & (z < points[on_top, 1].min() - 2 * _HOVER * spacings[on_rim])).any():
        raise InputError(f"{CLOSED_BODY}. If this is open ground, extend the mesh below them")


def _grounded(
    triangles: Triangles, points: Floats, electrodes: Electrodes, origin: Floats, pad: bool
) -> tuple[Floats, Indices]:
    """The electrodes, with those that hover just outside set down, and their triangles."""
    hosts, barycentric = locate(triangles, points)
    outside = np.flatnonzero(barycentric.min(axis=1) < 0)
    if (outside := np.union1d(outside, np.flatnonzero(hosts < 0))).size == 0:
        return points, hosts
    sides = triangles.boundary()
    starts, ends = (triangles.nodes[end] for end in triangles.side_nodes(sides))
    edge, feet, gaps = nearest_segment(points[outside], starts, ends)
    lost = (gaps > _HOVER * electrodes.spacings[outside]) & (hosts[outside] < 0)
    if lost.any():
        first = int(lost.argmax())
        x, z = points[outside[first]] + origin
        cure = "the top of the mesh must follow the terrain" if pad else "padding is switched off"
        raise InputError(
            f"electrode {electrodes.numbers[outside[first]]} at x = {x:g}, z = {z:g} lies "
            f"{gaps[first]:.3g} m outside the ground that the mesh describes; {cure}"
        )
    moved = gaps <= _HOVER * electrodes.spacings[outside]
    points = points.copy()
    points[outside[moved]], hosts[outside[moved]] = feet[moved], sides[edge[moved]] // 3
    return points, hosts


def _refined(
    triangles: Triangles, points: Floats, hosts: Indices, spacings: Floats, finer: int
) -> Triangles:
    vectors = triangles.side_vectors()[hosts]
    thickness = length(vectors).min(axis=1)
    finest = np.clip(_THIN * thickness, _FINEST * spacings / 8, _FINEST * spacings)
    tree, neighbours = KDTree(points), list(range(1, min(4, len(points)) + 1))

    def allowed(centroids: Floats) -> Floats:
        distances, nearest = tree.query(centroids, neighbours)
        # The margin keeps rounding from deciding where regular meshes meet the limit exactly.
        return 1.001 * (finest[nearest] + _GRADING * distances).min(axis=1) / 2**finer

    return refine(triangles, allowed)


def _sides_along(triangles: Triangles, chain: Chain) -> Indices:
    """The boundary sides into which refinement has cut a chain."""
    sides = triangles.boundary()
    start, end = triangles.side_nodes(sides)
    middles = (triangles.nodes[start] + triangles.nodes[end]) / 2
    lengths = length(triangles.nodes[end] - triangles.nodes[start])
    return sides[chain.nearest(triangles.nodes, middles)[2] < 1e-4 * lengths]
