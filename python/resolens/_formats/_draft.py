"""What a reader finds in a file, before remote electrodes and the ground are worked out."""

from dataclasses import dataclass, field

import numpy as np

from resolens._formats._text import Text
from resolens._types import Floats, Indices, Mask


@dataclass
class Layout:
    """Electrode positions x, y, z, and what their file says about them."""

    points: Floats
    #: The numbers by which readings name the electrodes, one row each; by default 1, 2, ...
    labels: Indices | None = None
    buried: Mask | None = None
    remote: Mask | None = None
    surface: float | None = None
    topography: Floats | None = None
    #: The file gives x and y only, as is usual for a closed section.
    plan_view: bool = False


@dataclass
class Draft:
    """Readings, with the columns named as `Survey` names them."""

    layout: Layout
    abmn: Indices
    columns: dict[str, Floats]
    metadata: dict[str, str] = field(default_factory=dict)
    #: The file has no electrode list, so its electrodes are the positions that occur in it.
    by_position: bool = False


@dataclass
class Request:
    """The options that a format's own reader needs."""

    #: A file of electrode positions.
    electrodes: Text | None = None
    #: What a column holds where the format leaves that open.
    quantity: str | None = None


def from_positions(positions: Floats, columns: dict[str, Floats], **metadata: str) -> Draft:
    """Readings given as (n, 4, 3) positions of A, B, M, N, with NaN for a remote electrode."""
    flat = positions.reshape(-1, 3)
    present = ~np.isnan(flat).any(axis=1)
    rounded = np.round(flat[present], 6) + 0.0
    order = np.lexsort(rounded.T[::-1])
    ordered = rounded[order]
    first = np.ones(len(ordered), bool)
    first[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    numbers = np.full(len(flat), -1)
    numbers[np.flatnonzero(present)[order]] = np.cumsum(first) - 1
    return Draft(Layout(ordered[first]), numbers.reshape(-1, 4), columns, metadata, True)


def relative(errors: Floats, values: Floats) -> Floats:
    """Absolute errors as fractions of their values."""
    return errors / np.abs(values)


def filled(columns: dict[str, Floats]) -> dict[str, Floats]:
    """Without the columns of nothing but zeros or blanks, which programs write for 'unknown'."""
    return {name: values for name, values in columns.items() if (np.abs(values) > 0).any()}
