"""How each quantity of an appraisal is shown."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.tri import Triangulation

from resolens import _checks, _geometry
from resolens._appraisal import CELL_QUANTITIES, Appraisal
from resolens._errors import InputTypeError
from resolens._mesh import Mesh, Zones
from resolens._types import Floats
from resolens.plot import _section
from resolens.plot._canvas import axes_or_new


class _Style(NamedTuple):
    title: str
    #: With {per} for the unit of a density.
    label: str
    #: Bright is the good end: high resolution, but a small radius or deviation.
    cmap: str
    #: The power of the cell size that the quantity grows with, and is divided by.
    power: int = 0
    #: The colour scale spans no more, so that dead cells do not wash out the rest.
    decades: float = 4


_STYLES = {
    "resolution": _Style("Resolution", "diagonal of R", "viridis"),
    "radius": _Style("Resolution radius", "radius (m)", "viridis_r", decades=2.3),
    "coverage": _Style("Coverage", "Σ|S| per {per}", "magma", power=1, decades=5),
    "weighted_coverage": _Style(
        "Weighted coverage", "Σ|S/error|² per ({per})²", "magma", power=2, decades=8
    ),
    "posterior_std": _Style("Posterior standard deviation", "{model}", "plasma_r"),
    "noise_std": _Style("Noise standard deviation", "{model}", "plasma_r"),
}


class Panel(NamedTuple):
    """A quantity, ready to be drawn on a logarithmic scale."""

    title: str
    label: str
    values: Floats
    #: cmap, vmin and vmax.
    colors: dict[str, Any]


def panel(result: Appraisal, name: str) -> Panel:
    """The values to show, and colour limits that leave out the extremes of a few cells."""
    if not isinstance(result, Appraisal):
        raise InputTypeError(f"an Appraisal is needed, not {type(result).__name__}")
    style, mesh = _STYLES[_checks.choice("quantity", name, CELL_QUANTITIES)], result.mesh
    values, per = getattr(result, name), "cell"
    if mesh is not None:
        values, per = values / mesh.sizes**style.power, "m²" if mesh.dim == 2 else "m³"
    good = values[np.isfinite(values) & (values > 0)]
    low, high = np.quantile(good, [0.002, 0.998], method="nearest") if good.size else (1, 1)
    if name == "radius":
        high = min(high, low * 10**style.decades, np.quantile(good, 0.98) if good.size else 1)
    else:
        low = max(low, high / 10**style.decades)
    model = "in the unit of the model" if result.readings is None else "σ(ln ρ)"
    colors = {"cmap": style.cmap, "vmin": float(low), "vmax": float(max(low, high))}
    return Panel(style.title, style.label.format(per=per, model=model), values, colors)


def quantity(result: Appraisal, name: str, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw one quantity of an appraisal with its title and unit, and return the axes.

    Parameters
    ----------
    result : Appraisal
        Without a mesh, the values are drawn against the cell number.
    name : str
        "resolution", "radius", "coverage", "weighted_coverage", "posterior_std" or "noise_std".
        Coverage is divided by the cell size, and weighted coverage by its square.
    ax : matplotlib axes, optional
    **options
        Those of `section`, such as `vmin`, or `z` for a slice of a 3D mesh.
    """
    shown = panel(result, name)
    if result.mesh is None:
        ax = axes_or_new(ax)
        ax.plot(shown.values, ".", markersize=3)
        ax.set(xlabel="cell", ylabel=shown.label)
    else:
        defaults: dict[str, Any] = {
            "log": True,
            "label": shown.label,
            "electrodes": result.electrodes,
        }
        ax = _section.section(result.mesh, shown.values, ax, **defaults | shown.colors | options)
        if (bar := ax.collections[-1].colorbar) is not None and options.get("log", True):
            label_decades(bar)
        if name == "radius" and result.mesh.dim == 2:
            _draw_contours(ax, result.mesh, result.resolution)
    ax.set_title(shown.title, loc="left")
    return ax


def _draw_contours(ax: Axes, mesh: Mesh, resolution: Floats) -> None:
    """Labelled lines of the radius at round values, from the resolution per area at the nodes."""
    if isinstance(mesh, Zones):
        resolution, mesh = (resolution / mesh.sizes)[mesh.zone] * mesh.parts.sizes, mesh.parts
    corners = _geometry.closed_cells(mesh.cells)
    sums = [
        np.bincount(corners.ravel(), np.repeat(values, corners.shape[1]), len(mesh.nodes))
        for values in (resolution, mesh.sizes)
    ]
    low, high = ax.collections[-1].get_clim()
    steps = np.outer(10.0 ** np.arange(-6, 7), [1, 2, 5]).ravel()
    steps = steps[(steps > 2.5 * low) & (steps < 0.9 * high)]
    # Beside cells of negative resolution the lines crowd, and say nothing.
    sound = np.ones(len(mesh.nodes), bool)
    sound[corners[resolution <= 0]] = False
    triangles = corners if corners.shape[1] == 3 else corners[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    triangles = triangles[sound[triangles].all(axis=1) & (triangles[:, 1] != triangles[:, 2])]
    if not (steps.size and triangles.size):
        return
    radii = np.sqrt(np.divide(sums[1], np.pi * sums[0], out=np.ones(len(sound)), where=sums[0] > 0))
    lines = ax.tricontour(
        Triangulation(mesh.nodes[:, 0], mesh.nodes[:, 1], triangles),
        np.log(radii),
        np.log(steps),
        colors="white",
        linewidths=0.6,
        linestyles="solid",
    )
    # One label for each level, on its longest line.
    longest = [max(pieces, key=len) for pieces in lines.allsegs if pieces]
    places = [line[len(line) * 2 // 5] for line in longest if len(line) > 8]
    if not places:
        return
    for label in ax.clabel(
        lines, manual=places, fmt=lambda level: f"{float(f'{np.exp(level):.1g}'):g} m", fontsize=7
    ):
        label.set_path_effects([withStroke(linewidth=1.5, foreground="0.2")])


def label_decades(bar: Colorbar) -> None:
    """Plain numbers on a logarithmic bar, at 1, 2 and 5 where it spans few decades."""
    decades = np.ptp(np.log10(bar.mappable.get_clim()))
    axis = bar.ax.yaxis if bar.orientation == "vertical" else bar.ax.xaxis
    if decades < 2.5:
        steps = (1, 2, 5) if decades > 0.9 else (1, 1.5, 2, 3, 4, 5, 7)
        bar.locator = LogLocator(subs=(1, 3) if decades > 1.7 else steps)
        bar.formatter = FuncFormatter(
            lambda value, _: f"{value:.3g}" if value < 1e3 else f"{value:.0f}"
        )
    else:
        bar.locator = LogLocator(numticks=7)
    axis.set_minor_formatter(NullFormatter())
