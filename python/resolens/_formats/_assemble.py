"""From a reader's draft to a Survey."""

from dataclasses import replace

import numpy as np

from resolens._errors import warn
from resolens._formats._draft import Draft
from resolens._formats._ground import far_points, ground, may_be_depths
from resolens._formats._text import Text
from resolens._types import Floats
from resolens.ert._survey import Survey


def assemble(
    text: Text,
    draft: Draft,
    *,
    scale: float,
    vertical: str | None,
    surface: float | None,
    keep_far: bool,
) -> Survey:
    """Apply the options of `read`, and work out what the file leaves unsaid."""
    if len(draft.layout.points):
        _drop_remote(draft, keep_far)
    layout = draft.layout
    if len(layout.points) == 0:
        raise text.error("every electrode is remote")
    if len(layout.points) > 1 and not np.ptp(layout.points, axis=0).any():
        raise text.error("all electrodes coincide: the file has no real coordinates")
    layout.points = _oriented(layout.points, vertical) * scale + 0.0
    if layout.topography is not None:
        layout.topography = _oriented(layout.topography, vertical) * scale + 0.0
    if layout.surface is not None:
        layout.surface *= scale
    for name in {"k", "rhoa"} & set(draft.columns):
        draft.columns[name] = draft.columns[name] * scale
    if surface is not None:
        layout.surface = surface
    elif vertical == "depth" and layout.topography is None and layout.points[:, 2].max() <= 0:
        layout.surface = 0.0
    setting = ground(layout)
    if vertical is None and "surface" in setting and may_be_depths(layout.points):
        warn(
            f"{text.path}: the boreholes rise from z = 0, and z was read as a height; pass "
            "vertical='depth' (--vertical depth) if it is a depth, or 'z' if it is not"
        )
    metadata = {key: value for key, value in draft.metadata.items() if value}
    return Survey(layout.points, draft.abmn, metadata=metadata, **setting | draft.columns)


def _oriented(points: Floats, vertical: str | None) -> Floats:
    if vertical == "y":
        return points[:, [0, 2, 1]]
    return points * [1, 1, -1] if vertical == "depth" else points


def _drop_remote(draft: Draft, keep_far: bool) -> None:
    layout = draft.layout
    remote = np.zeros(len(layout.points), bool) if layout.remote is None else layout.remote
    if not keep_far and not remote.any():
        remote = far_points(layout.points, draft.abmn)
    if not remote.any():
        return
    places = ("({:.10g}, {:.10g}, {:.10g})".format(*point) for point in layout.points[remote])
    draft.metadata["remote"] = ", ".join(places)
    draft.abmn = np.append(np.where(remote, -1, np.cumsum(~remote) - 1), -1)[draft.abmn]
    buried = None if layout.buried is None else layout.buried[~remote]
    draft.layout = replace(layout, points=layout.points[~remote], buried=buried, remote=None)
