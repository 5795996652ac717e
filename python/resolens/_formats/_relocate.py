"""Surveyed positions in place of the nominal ones that a file of readings gives."""

import numpy as np

from resolens._errors import warn
from resolens._formats import _electrodes
from resolens._formats._draft import Draft, Layout
from resolens._formats._source import Source
from resolens._types import Floats, Indices
from resolens.ert._shapes import remote_points

# Instruments keep their heights in another file; the other formats hold their own.
_NOMINAL = ("syscal", "stg", "abem")


def relocate(source: Source, draft: Draft) -> None:
    """Take the positions from the table that the user named, or from one in its usual place."""
    listed, nominal = source.electrodes, draft.layout.points
    if listed is None and draft.metadata["format"] in _NOMINAL and not nominal[:, 2].any():
        listed = _electrodes.usual_table(source.text)
    if listed is None or "electrodes" in draft.metadata:
        return
    layout = _electrodes.read_table(listed)
    remote = remote_points(layout.points) if layout.remote is None else layout.remote
    near = np.flatnonzero(~remote)
    rows = _by_place(nominal, layout.points[near]) if draft.by_position else None
    moved = rows is None
    if rows is None:
        rows = _by_order(nominal, len(near), draft.by_position)
    if rows is None:
        mismatch = listed.error(
            f"its {len(near)} electrodes match the {len(nominal)} of {source.text.path.name} "
            "neither in position nor in number"
        )
        if source.electrodes is not None:
            raise mismatch
        warn(f"{mismatch}, so it was not used")
        return
    if moved:
        if source.electrodes is None:
            warn(f"{source.text.path}: positions were taken from {listed.path.name}, row by row")
        _forget_geometry(draft)
    draft.abmn = np.append(rows, -1)[draft.abmn]
    buried = None if layout.buried is None else layout.buried[near]
    draft.layout = Layout(layout.points[near], buried=buried, topography=layout.topography)
    draft.metadata["electrodes"] = listed.path.name


def _by_place(nominal: Floats, points: Floats) -> Indices | None:
    """The point at the same place, or else at the same x and y, as each nominal one."""
    from scipy.spatial import KDTree

    if len(points) < len(nominal):
        return None
    for axes in (slice(3), slice(2)):
        gaps, rows = KDTree(points[:, axes]).query(nominal[:, axes], k=2)
        # Instruments round their positions to a centimetre.
        if (gaps[:, 0] <= np.minimum(0.0051, gaps[:, 1] / 4)).all() and gaps[:, 1].all():
            return rows[:, 0] if len(set(rows[:, 0])) == len(nominal) else None
    return None


def _by_order(nominal: Floats, count: int, by_position: bool) -> Indices | None:
    """Row by row. A nominal line may skip electrodes that no reading uses."""
    if not by_position:
        return np.arange(count) if count == len(nominal) else None
    varying = np.flatnonzero(np.ptp(nominal[:, :2], axis=0))
    if len(varying) != 1 or len(np.unique(line := nominal[:, varying[0]])) < len(line):
        return None
    if count == len(line):
        return np.arange(count)
    steps = (line - line[0]) / np.diff(line).min()
    fits = np.abs(steps - np.round(steps)).max() < 0.05 and np.round(steps[-1]) == count - 1
    return np.round(steps).astype(np.int64) if fits else None


def _forget_geometry(draft: Draft) -> None:
    """Only the resistance stays true when the electrodes move."""
    k, rhoa = draft.columns.pop("k", None), draft.columns.pop("rhoa", None)
    if rhoa is not None:
        draft.columns.setdefault("resistance", rhoa / (draft.rough_k() if k is None else k))
    draft.metadata.pop("x", None)
