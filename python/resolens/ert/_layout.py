"""From the positions in a survey to those of a 2D section or a 3D block under known ground."""

from dataclasses import dataclass

import numpy as np

from resolens._errors import InputError, warn
from resolens._mesh import Mesh
from resolens._types import Floats, Indices, Mask
from resolens.ert import _shapes
from resolens.ert._survey import Survey, _ground_level, geometric_factors, has_boreholes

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
    #: "layout" and "ground", in words.
    assumptions: dict[str, str]


def find_layout(
    survey: Survey, *, dim: int | None = None, ground: str = "auto", mesh: Mesh | None = None
) -> Layout:
    """Decide between 2D and 3D, and between flat ground and terrain. Unused electrodes go."""
    used = np.unique(survey.abmn[survey.abmn >= 0])
    points, abmn = survey.electrodes[used], _renumbered(survey.abmn, used)
    near = ~_shapes.far_points(points)
    topography = survey.topography
    if survey.metadata.get("x") == "along the ground":
        points, topography = _horizontal(points, near, topography)
    if ground == "auto":
        _refuse_closed_body(points[near])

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
    notes = []
    if dim == 2 or (mesh is None and frame.saves_cells):
        points = frame.turned(points)
        topography = None if topography is None else frame.turned(topography)
        notes += frame.describe(dim)

    level = _level(survey, points[near], ground, mesh)
    depths = _depths(points, level, topography, dim) * near
    if level is not None:
        points[~near, 2] = level
        ground_note = f"flat at z = {level:g} m"
    surveyed_k = _half_space_factors(points, abmn, depths, level)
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

    kept = near | ~_as_good_as_remote(points, near, dim, level)
    if remote := int((~kept).sum()):
        notes.append(f"{remote} far electrode{'s' * (remote > 1)} taken as remote")
    if unused := survey.n_electrodes - len(used):
        notes.append(f"{unused} unused electrode{'s' * (unused > 1)} ignored")
    if dim == 2:
        points[:, 1] = 0
        topography = None if topography is None else topography * [1, 0, 1]
    spacing = _shapes.spacing_of(points[near])
    notes.insert(0, f"{dim}D, {near.sum()} electrodes at a spacing of {spacing:.3g} m")
    return Layout(
        dim=dim,
        electrodes=points[kept],
        abmn=_renumbered(abmn, np.flatnonzero(kept)),
        surface=level,
        topography=topography if level is None else None,
        depths=depths[kept],
        near=near[kept],
        spacing=spacing,
        surveyed_k=surveyed_k,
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


def _horizontal(
    points: Floats, near: Mask, topography: Floats | None
) -> tuple[Floats, Floats | None]:
    """Positions whose x was measured along the ground, with x horizontal."""
    profile = points[near] if topography is None else np.vstack([points[near], topography])
    tape, first = np.unique(profile[:, 0], return_index=True)
    squares = np.diff(tape) ** 2 - np.diff(profile[first, 2]) ** 2
    if (squares <= 0).any():
        raise InputError(
            f"x is said to be distance along the ground, but after x = {tape[squares.argmin()]:g} "
            "the height changes by more than that distance"
        )
    lost = np.append(0, np.cumsum(np.diff(tape) - np.sqrt(squares)))
    lost -= np.interp(points[near, 0].min(), tape, lost)

    def moved(given: Floats) -> Floats:
        return given - np.outer(np.interp(given[:, 0], tape, lost), [1, 0, 0])

    return moved(points), None if topography is None else moved(topography)


def _refuse_closed_body(points: Floats) -> None:
    in_plan = _shapes.loop_of(points[:, :2])
    local = _Frame(points).turned(points)
    upright = np.ptp(local[:, 1]) < 0.05 * _shapes.size_of(local)
    if in_plan == "round" or (upright and _shapes.loop_of(local[:, [0, 2]])):
        raise InputError(
            "the electrodes form a closed ring, as around a tank, a column or a tree; closed "
            "bodies are not supported, only ground with an open surface. If the ring does lie on "
            "or in open ground, set ground to 'flat'"
        )
    if in_plan:
        warn("the electrodes surround an area; it is taken as open ground, not as a closed tank")


def _level(survey: Survey, points: Floats, ground: str, mesh: Mesh | None) -> float | None:
    """The height of flat ground, or None for terrain."""
    heights = points[:, 2]
    uneven = np.ptp(heights) > 1e-9 * _shapes.size_of(points)
    if ground == "terrain":
        if survey.topography is None and has_boreholes(points):
            raise InputError("electrodes in boreholes need topography points to lie under terrain")
        return None if uneven or survey.topography is not None else float(heights.max())
    if not getattr(survey, "_surface_assumed", False):
        return survey.surface
    # Far and unused electrodes, whose heights are often made up, have no say.
    if not uneven and heights.max() >= 0:
        return float(heights.max())
    level = _ground_level(points, None, None)
    if level is None or has_boreholes(points) or ground == "flat":
        return level
    if mesh is not None and mesh.nodes[:, -1].max() == level and _has_flat_top(mesh):
        return level
    if uneven:
        warn(
            "the electrodes lie at or below z = 0 but not in boreholes, and are taken to follow "
            "the terrain; if they are buried or under water, set ground to 'flat'"
        )
        return None
    warn(
        f"all electrodes lie at z = {heights.max():g}, and are taken as buried below z = 0; "
        "if that is the height of the ground, set ground to 'terrain'"
    )
    return level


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


def _as_good_as_remote(points: Floats, near: Mask, dim: int, level: float | None) -> Mask:
    """Far electrodes that are too far to matter, or have no place in the section."""
    size = _shapes.size_of(points[near])
    distances = np.linalg.norm(points - points[near].mean(axis=0), axis=1)
    remote = ~near & (distances > 20 * size)
    if dim == 2:
        remote |= ~near & ((np.abs(points[:, 1]) > 0.05 * distances) | (level is None))
    if (remote & (distances < 3 * size)).any():
        warn(
            f"an electrode only {distances[remote].min():.3g} m from the middle of the line is "
            "taken as infinitely far; set dim to 3 to keep it where it is"
        )
    return remote
