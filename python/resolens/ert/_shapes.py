"""What a set of electrode positions looks like: its spacing, a line, far outliers."""

import numpy as np
from scipy.spatial import KDTree

from resolens._types import Floats, Indices, Mask

# No survey has more electrodes than this that stand in for infinity.
_MOST_FAR = 4

#: The signs of the terms AM, AN, BM and BN in a reading.
POLE_SIGNS = np.array([1.0, -1.0, -1.0, 1.0])


def size_of(points: Floats) -> float:
    """The diagonal of the box around the points."""
    return float(np.linalg.norm(np.ptp(points, axis=0)))


def spacing_of(points: Floats) -> float:
    """The median distance from a position to the nearest other one."""
    distinct = np.unique(points, axis=0)
    return float(np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1]))


def far_points(points: Floats) -> Mask:
    """The few points that are more than half the size of the rest away from all of it."""
    order = np.argsort(np.linalg.norm(points - np.median(points, axis=0), axis=1))
    far = np.zeros(len(points), bool)
    for count in range(min(_MOST_FAR, (len(points) - 2) // 3), 0, -1):
        rest, outer = points[order[:-count]], points[order[-count:]]
        gap = KDTree(rest).query(outer)[0].min()
        # Among a handful of electrodes, a wide gap is nothing special.
        share = 0.5 if len(rest) >= 10 else 3
        if size_of(rest) > 0 and gap > max(share * size_of(rest), 8 * spacing_of(rest)):
            far[order[-count:]] = True
            break
    return far


def main_direction(points: Floats) -> Floats:
    """The horizontal unit vector along which the points spread most, towards growing x or y."""
    plan = points[:, :2]
    for axis in (0, 1):
        if np.ptp(plan[:, 1 - axis]) == 0:
            return np.eye(2)[axis]
    direction = np.linalg.svd(plan - plan.mean(axis=0), full_matrices=False)[2][0]
    return direction * np.sign(direction[np.abs(direction).argmax()])


def is_line(points: Floats) -> bool:
    """Whether points (along, across, z) lie near enough to one vertical plane.

    A gentle bend or a surveying error leaves the distances between neighbours nearly as they
    are when the points are moved into the plane. Parallel lines, however close, do not.
    """
    distinct = np.unique(points, axis=0)
    width = np.ptp(distinct[:, 1])
    if width > max(0.06 * np.ptp(distinct[:, 0]), 0.5 * spacing_of(distinct)):
        return False
    section = distinct[:, [0, 2]]
    projected, pairs = KDTree(section).query(section, k=2)
    true = np.linalg.norm(distinct[pairs[:, 0]] - distinct[pairs[:, 1]], axis=1)
    kept = projected[:, 1] / true
    return bool(kept.min() > 0.3 and np.median(kept) > 0.85)


def pole_distances(points: Floats, abmn: Indices) -> Floats:
    """AM, AN, BM and BN of each reading; infinite for a remote electrode."""
    sources, receivers = abmn[:, [0, 0, 1, 1]], abmn[:, [2, 3, 2, 3]]
    distances = np.linalg.norm(points[sources] - points[receivers], axis=2)
    return np.where((sources < 0) | (receivers < 0), np.inf, distances)
