"""From electrode positions to remote electrodes and the ground surface."""

from typing import Any

import numpy as np

from resolens._formats._draft import Layout
from resolens._types import Floats, Indices, Mask
from resolens.ert._survey import has_boreholes, in_borehole, surround_a_body

#: A point is remote if it lies this many times the size of the layout away from it.
_FAR = 5
_PLACEHOLDERS = [10.0**digits - 1 for digits in range(3, 11)]


def far_points(points: Floats, abmn: Indices) -> Mask:
    """The few electrodes that stand for infinity, and leave every reading a source and a probe."""
    distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    order = np.argsort(distances)
    for kept in range(max(3, len(points) - 4, len(points) // 2 + 1), len(points)):
        near, far = order[:kept], order[kept:]
        span = np.linalg.norm(np.ptp(points[near], axis=0))
        placeholder = np.isin(np.abs(points[far]), _PLACEHOLDERS).any(axis=1)
        gaps = distances[far] - distances[near].max()
        if span > 0 and (gaps >= np.where(placeholder, 1, _FAR) * span).all():
            gone = np.isin(abmn, far) | (abmn < 0)
            lost = gone.reshape(-1, 2, 2).all(axis=2) & (abmn >= 0).reshape(-1, 2, 2).any(axis=2)
            if placeholder.all() or not lost.any():
                return np.isin(np.arange(len(points)), far)
    return np.zeros(len(points), bool)


def ground(layout: Layout) -> dict[str, Any]:
    """The arguments `surface`, `topography` or `closed` of a Survey."""
    points = layout.points
    if layout.topography is not None:
        flat = np.ptp(layout.topography[:, 2]) == 0
        if not flat:
            return {"topography": layout.topography}
        if points[:, 2].max() <= layout.topography[0, 2]:
            return {"surface": layout.topography[0, 2]}
    if layout.buried is not None and layout.buried.any():
        exposed = points[~layout.buried]
    elif surround_a_body(points, layout.plan_view):
        return {"closed": True}
    else:
        exposed = _beside_boreholes(points) if has_boreholes(points) else points
    highest = points[:, 2].max()
    if len(exposed) == 0:
        # Zero is the ground only if it is near: heights may be measured from sea level.
        near_zero = -10 * np.linalg.norm(np.ptp(points, axis=0)) <= highest <= 0
        return {"surface": 0.0 if near_zero else highest}
    if exposed[:, 2].min() == highest:
        return {"surface": highest}
    if layout.buried is not None and np.ptp(exposed[:, 2]) == 0:
        exposed = points[points[:, 2] >= exposed[0, 2]]
    return {"topography": np.unique(exposed, axis=0)}


def drape(layout: Layout, topography: Floats, *, on_ground: bool = False) -> None:
    """Give a layout its terrain, and lift electrodes without heights onto it."""
    layout.topography = topography
    points = layout.points
    if points[:, 2].any() or np.ptp(points[:, 1]) or np.ptp(topography[:, 1]):
        return
    x, _, z = topography[np.argsort(topography[:, 0], kind="stable")].T
    # Flat ground above z = 0 buries the electrodes only if its height is a plausible depth.
    if on_ground or np.ptp(z) or not 0 <= z[0] <= 0.1 * np.ptp(points[:, 0]):
        points[:, 2] = np.interp(points[:, 0], x, z)


def may_be_heights(points: Floats) -> bool:
    """Whether y wanders along x while z is zero, as it does if heights were written as y."""
    x, y, z = points.T
    if z.any() or len(points) < 4 or not (np.diff(x) > 0).all():
        return False
    bends = y - np.interp(x, x[[0, -1]], y[[0, -1]])
    return bool(np.abs(bends).max() > 0.1 * np.median(np.diff(x)))


def may_be_depths(points: Floats) -> bool:
    """Whether boreholes rise from z = 0, as they do if positive depths were written as z."""
    z = points[:, 2]
    return bool(0 <= z.min() <= 0.25 * np.ptp(z) and has_boreholes(points))


def _beside_boreholes(points: Floats) -> Floats:
    """The electrodes on the ground of a layout with boreholes; none if it has only boreholes."""
    points = np.unique(points, axis=0)
    inside = in_borehole(points)
    exposed = points[~inside]
    if len(exposed) < 3:
        return exposed[:0]
    # A hole that starts above its neighbours on the ground starts on the ground too.
    holes = points[inside]
    tops = holes[np.append((holes[1:, :2] != holes[:-1, :2]).any(axis=1), True)[: len(holes)]]
    return np.vstack([exposed, tops[tops[:, 2] > exposed[:, 2].max()]])
