"""From a reader's draft to a Survey."""

from dataclasses import replace

import numpy as np

from resolens._errors import warn
from resolens._formats._draft import Draft
from resolens._formats._ground import ground, may_be_depths, may_be_heights
from resolens._formats._relocate import relocate
from resolens._formats._source import Source
from resolens._types import Floats
from resolens.ert._shapes import remote_points
from resolens.ert._survey import Survey


def assemble(
    source: Source,
    draft: Draft,
    *,
    scale: float,
    vertical: str | None,
    surface: float | None,
    keep_far: bool,
) -> Survey:
    """Apply the options of `read`, and work out what the file leaves unsaid."""
    text = source.text
    if len(draft.layout.points):
        _drop_remote(draft, keep_far)
    if len(draft.layout.points) == 0:
        raise text.error("every electrode is remote")
    _scale(draft, scale)
    relocate(source, draft)
    layout = draft.layout
    if not np.ptp(layout.points, axis=0).any():
        raise text.error(
            "the electrode coordinates are missing, as all electrodes coincide; name a table of "
            "x, y, z with electrodes= (--electrodes)"
        )
    layout.points = _oriented(layout.points, vertical) + 0.0
    if layout.topography is not None:
        layout.topography = _oriented(layout.topography, vertical) + 0.0
    if surface is None and vertical == "depth" and layout.topography is None:
        surface = max(0.0, layout.points[:, 2].max())
    setting = ground(layout, draft.abmn) if surface is None else {"surface": surface}
    if (
        vertical is None
        and surface is None
        and layout.topography is None
        and not setting.get("closed")
    ):
        _doubt_axes(source, draft)
    metadata = {key: value for key, value in draft.metadata.items() if value}
    return Survey(layout.points, draft.abmn, metadata=metadata, **setting | draft.columns)


def _scale(draft: Draft, scale: float) -> None:
    layout = draft.layout
    layout.points = layout.points * scale
    if layout.topography is not None:
        layout.topography = layout.topography * scale
    for name in {"k", "rhoa"} & set(draft.columns):
        draft.columns[name] = draft.columns[name] * scale


def _doubt_axes(source: Source, draft: Draft) -> None:
    points, path = draft.layout.points, source.text.path
    if draft.layout.buried is None and may_be_depths(points):
        warn(
            f"{path}: the boreholes rise from z = 0, and z was read as a height; pass "
            "vertical='depth' (--vertical depth) if it is a depth, or 'z' if it is not"
        )
    elif not draft.by_position and may_be_heights(points):
        warn(
            f"{path}: z is zero and y varies, which was read as a bent line on the map; pass "
            "vertical='y' (--vertical y) if y is the height, or 'z' if it is not"
        )


def _oriented(points: Floats, vertical: str | None) -> Floats:
    if vertical == "y":
        return points[:, [0, 2, 1]]
    return points * [1, 1, -1] if vertical == "depth" else points


def _drop_remote(draft: Draft, keep_far: bool) -> None:
    layout = draft.layout
    remote = np.zeros(len(layout.points), bool) if layout.remote is None else layout.remote
    if not keep_far and not remote.any():
        remote = remote_points(layout.points, draft.abmn)
    if not remote.any():
        return
    places = ("({:.10g}, {:.10g}, {:.10g})".format(*point) for point in layout.points[remote])
    draft.metadata["remote"] = ", ".join(places)
    draft.abmn = np.append(np.where(remote, -1, np.cumsum(~remote) - 1), -1)[draft.abmn]
    buried = None if layout.buried is None else layout.buried[~remote]
    draft.layout = replace(layout, points=layout.points[~remote], buried=buried, remote=None)
