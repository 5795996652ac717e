"""From the positions in a survey to those of a 2D section or a 3D block under known ground."""

from dataclasses import dataclass

import numpy as np

from resolens._errors import InputError, warn
from resolens._mesh import Mesh
from resolens._types import Floats, Indices, Mask
from resolens.ert import _shapes
from resolens.ert._survey import (
    Survey,
    geometric_factors,
    has_boreholes,
    horizontal,
    pegs,
    surround_a_body,
)

GROUNDS = ("auto", "flat", "terrain")


@dataclass(frozen=True)
class Layout:
    """The electrodes in use, in the coordinates of the mesh."""

    dim: int
    #: x, y, z; y is 0 in 2D.
    electrodes: Floats
    abmn: Indices
    #: The height of flat ground, or None under terrain.
    surface: float | None
    topography: Floats | None
    #: How far each electrode lies below the ground.
    depths: Floats
    #: False for electrodes that only stand in for infinity; the grid need not reach them.
    near: Mask
    spacing: float
    #: The half-space geometric factors of the positions as surveyed.
    surveyed_k: Floats
    #: The same, without the far electrodes that were made remote.
    remote_k: Floats
    #: "layout" and "ground", in words.
    assumptions: dict[str, str]


def find_layout(
    survey: Survey, *, dim: int | None = None, ground: str = "auto", mesh: Mesh | None = None
) -> Layout:
    """Decide between 2D and 3D, and between flat ground and terrain. Unused electrodes go."""
    _refuse_closed_body(survey, ground)
    survey = horizontal(survey)
    used = np.unique(survey.abmn[survey.abmn >= 0])
    points, abmn = survey.electrodes[used], _renumbered(survey.abmn, used)
    points, notes = _merged(points, abmn)
    near = ~_shapes.far_points(points, abmn)
    topography = survey.topography
    frame = _Frame(points[near])
    straight = _shapes.is_line(frame.turned(points[near]))
    if dim is None and mesh is not None and mesh.dim == 2 and not straight:
        raise InputError(
            "the mesh is 2D, but the electrodes do not lie on one line; give a 3D mesh, or set "
            "dim to 2 to project them"
        )
    dim = dim or (mesh.dim if mesh is not None else 2 if straight else 3)
    if dim == 2 and not straight:
        warn("the electrodes do not lie on one line; projecting them changes their distances")
    if dim == 2 or (mesh is None and frame.saves_cells):
        points = frame.turned(points)
        topography = None if topography is None else frame.turned(topography)
        notes += frame.describe(dim)
    if dim == 2:
        topography = _beside_line(topography, points[near])
        _doubt_heights(topography, points[near])

    level = _level(survey, points[near], topography, ground)
    depths = _depths(points, level, topography, dim) * near
    if level is not None:
        points[~near, 2] = level
        ground_note = f"flat at z = {level:g} m"
    kept = near | ~_as_good_as_remote(points, abmn, near, dim, level)
    surveyed_k = _half_space_factors(points, abmn, depths, level)
    abmn = _renumbered(abmn, np.flatnonzero(kept))
    remote_k = _half_space_factors(points[kept], abmn, depths[kept], level)
    if level is None:
        relief = np.ptp((points[:, 2] + depths)[near])
        ground_note = f"terrain with {relief:.3g} m of relief"
        if dim == 3 or ground == "flat":
            level = _flattened_level(points[near], depths[near], mesh)
            points[:, 2] = level - depths
            ground_note += f", flattened to z = {level:g} m"
            if ground != "flat":
                warn(f"3D topography is not modelled: {relief:.3g} m of relief are flattened")
    if buried := int((depths > 0).sum()):
        ground_note += f"; {buried} electrodes buried, down to {depths.max():.3g} m"

    far = ["({:.10g}, {:.10g}, {:.10g})".format(*place) for place in survey.electrodes[used[~kept]]]
    if remote := ", ".join(filter(None, [survey.metadata.get("remote"), *far])):
        notes.append(f"taken as remote: {remote}")
    if outside := int((kept & ~near).sum()):
        notes.append(f"{outside} more far away")
    if table := survey.metadata.get("electrodes"):
        notes.append(f"positions from {table}")
    if unused := survey.n_electrodes - len(used):
        notes.append(f"{unused} unused electrode{'s' * (unused > 1)} ignored")
    if dim == 2:
        points[:, 1] = 0
    spacing = _shapes.spacing_of(points[near])
    notes.insert(0, f"{dim}D, {near.sum()} electrodes at a spacing of {spacing:.3g} m")
    return Layout(
        dim=dim,
        electrodes=points[kept],
        abmn=abmn,
        surface=level,
        topography=topography if level is None else None,
        depths=depths[kept],
        near=near[kept],
        spacing=spacing,
        surveyed_k=surveyed_k,
        remote_k=remote_k,
        assumptions={"layout": "; ".join(notes), "ground": ground_note},
    )


class _Frame:
    """Horizontal axes along and across the electrodes."""

    def __init__(self, points: Floats) -> None:
        self._along = along = _shapes.main_direction(points)
        self._axes = np.array([along, [-along[1], along[0]]]).T
        center = np.median(points[:, :2], axis=0)
        local = (points[:, :2] - center) @ self._axes
        self._start = center + self._axes @ [local[:, 0].min(), np.mean(local[:, 1])]
        self._offset = float(np.abs(local[:, 1] - local[:, 1].mean()).max())
        # A line that follows a map axis keeps that coordinate, so that users find their places.
        self._axis = int(np.abs(along).argmax()) if np.abs(along).max() > 0.9999 else None
        self._crooked = self._offset > 1e-6 * _shapes.size_of(points)
        self.saves_cells = np.ptp(local, axis=0).prod() < 0.5 * np.ptp(points[:, :2], axis=0).prod()

    def turned(self, points: Floats) -> Floats:
        plan = (points[:, :2] - self._start) @ self._axes
        if self._axis is not None:
            plan[:, 0] = points[:, self._axis]
        return np.column_stack([plan, points[:, 2]])

    def describe(self, dim: int) -> list[str]:
        notes = []
        if self._axis == 1:
            notes.append("x is the survey's y")
        elif self._axis is None:
            azimuth = np.degrees(np.arctan2(*self._along)) % 360
            east, north = np.round(self._start, 3) + 0.0
            notes.append(f"x runs from ({east:.10g}, {north:.10g}) at azimuth {azimuth:.2f}°")
        if dim == 2 and self._crooked:
            notes.append(f"electrodes moved up to {self._offset:.2g} m onto the line")
        return notes


def _renumbered(abmn: Indices, kept: Indices) -> Indices:
    """Positions in `kept` for the electrodes in `abmn`; the others become remote."""
    numbers = np.full(max(abmn.max(), kept.max()) + 2, -1)
    numbers[kept] = np.arange(len(kept))
    return numbers[abmn]


def _merged(points: Floats, abmn: Indices) -> tuple[Floats, list[str]]:
    """One position for electrodes on one peg, unless a reading tells them apart; and a note."""
    merged = pegs(points)
    moved = int((merged != points).any(axis=1).sum())
    if not moved:
        return points, []
    place = np.unique(merged, axis=0, return_inverse=True)[1].ravel()
    rows = np.sort(np.append(place, -1)[abmn], axis=1)
    if ((rows[:, 1:] == rows[:, :-1]) & (rows[:, 1:] >= 0)).any():
        return points, []
    return merged, [f"{moved} moved onto another that is listed at nearly the same place"]


def _doubt_heights(topography: Floats | None, points: Floats) -> None:
    if topography is None:
        return
    x, _, z = topography[np.argsort(topography[:, 0])].T
    above = points[:, 2] - np.interp(points[:, 0], x, z, left=np.inf, right=np.inf)
    if (height := np.median(above)) > _shapes.spacing_of(points):
        warn(f"the electrodes lie {height:.3g} m above the topography; check the heights of both")


def _refuse_closed_body(survey: Survey, ground: str) -> None:
    unstated = ground == "auto" and survey._surface_assumed
    if survey.closed or (unstated and surround_a_body(survey.electrodes)):
        way_out = (
            "read it with surface=0 (--surface 0)" if survey.closed else "set ground to 'flat'"
        )
        raise InputError(
            "the electrodes ring a closed body, such as a tank, a column or a tree, and only "
            f"ground with an open surface is supported. If it is a loop on open ground, {way_out}"
        )


def _level(survey: Survey, points: Floats, topography: Floats | None, ground: str) -> float | None:
    """The height of flat ground, or None for terrain. Far and unused electrodes have no say."""
    top = float(points[:, 2].max())
    uneven = np.ptp(points[:, 2]) > 1e-9 * _shapes.size_of(points)
    stray = survey._surface_assumed and (survey.surface or 0) > max(top, 0)
    if survey.surface is not None and ground != "terrain" and (not stray or has_boreholes(points)):
        if ground == "auto" and survey._surface_assumed and uneven and not has_boreholes(points):
            warn(
                f"electrodes below z = {survey.surface:g} are taken as buried, though not in "
                "boreholes; set ground to 'terrain' if they follow it, or to 'flat' to confirm"
            )
        return survey.surface
    if topography is not None:
        heights = topography[:, 2]
        return float(heights[0]) if np.ptp(heights) == 0 and top <= heights[0] else None
    if has_boreholes(points):
        raise InputError("electrodes in boreholes need topography points to lie under terrain")
    return None if uneven else top


def _beside_line(topography: Floats | None, points: Floats) -> Floats | None:
    """The points of the terrain that belong to the section, moved into its plane."""
    if topography is None:
        return None
    width = 2 * np.abs(points[:, 1]).max() + _shapes.spacing_of(points)
    beside = topography[np.abs(topography[:, 1]) <= width]
    return beside * [1, 0, 1] if len(beside) > 1 else None


def _depths(points: Floats, level: float | None, topography: Floats | None, dim: int) -> Floats:
    if level is not None:
        return level - points[:, 2]
    if topography is None or not has_boreholes(points):
        return np.zeros(len(points))
    if dim == 2:
        profile = topography[np.argsort(topography[:, 0])]
        heights = np.interp(points[:, 0], profile[:, 0], profile[:, 2])
    else:
        from scipy.interpolate import NearestNDInterpolator

        heights = NearestNDInterpolator(topography[:, :2], topography[:, 2])(points[:, :2])
    depths = heights - points[:, 2]
    return np.where(depths > 1e-9 * _shapes.size_of(points), depths, 0)


def _half_space_factors(
    points: Floats, abmn: Indices, depths: Floats, level: float | None
) -> Floats:
    if level is not None:
        return geometric_factors(points, abmn, level)
    if depths.any():
        return geometric_factors(np.column_stack([points[:, :2], -depths]), abmn, 0.0)
    # On a plane slope, which is a half-space too, only the straight distances count.
    terms = 1 / _shapes.pole_distances(points, abmn)
    total = terms @ _shapes.POLE_SIGNS
    measurable = np.abs(total) > 1e-12 * terms.sum(axis=1)
    return np.divide(2 * np.pi, total, out=np.full(len(abmn), np.inf), where=measurable)


def _flattened_level(points: Floats, depths: Floats, mesh: Mesh | None) -> float:
    if mesh is None:
        return float(np.round(np.mean(points[:, 2] + depths), 2))
    if not _has_flat_top(mesh):
        raise InputError(
            "the terrain must be flattened, but the top of the mesh is not flat; give a flat mesh, "
            "or appraise the Jacobian of a code that models this topography"
        )
    return float(mesh.nodes[:, -1].max())


def _has_flat_top(mesh: Mesh) -> bool:
    faces = mesh._faces
    upward = faces.vectors[:, -1] > 0.7 * np.linalg.norm(faces.vectors, axis=1)
    heights = faces.centers[(faces.outer < 0) & upward, -1]
    return bool(heights.size and np.ptp(heights) <= 1e-9 * _shapes.size_of(mesh.centers))


def _as_good_as_remote(
    points: Floats, abmn: Indices, near: Mask, dim: int, level: float | None
) -> Mask:
    """Far electrodes that are too far to matter, or have no place in the section."""
    size = _shapes.size_of(points[near])
    distances = np.linalg.norm(points - points[near].mean(axis=0), axis=1)
    # Keeping a position costs little here, so it takes more distance than in a file.
    remote = ~near & _shapes.remote_points(points, abmn, reach=20)
    if dim == 2:
        remote |= ~near & ((np.abs(points[:, 1]) > 0.05 * distances) | (level is None))
    if (remote & (distances < 3 * size)).any():
        warn(
            f"an electrode only {distances[remote].min():.3g} m from the middle of the line is "
            "taken as infinitely far; set dim to 3 to keep it where it is"
        )
    return remote
