"""CSV and VTK files."""

import csv
from pathlib import Path

import numpy as np

from resolens import _checks, _files, _runtime
from resolens._appraisal import CELL_QUANTITIES, Appraisal
from resolens._errors import InputError
from resolens._mesh import Mesh, Zones
from resolens._types import Indices, Numbers, PathLike

# Version 4.2 of the legacy format is the one that every viewer opens.
_VTK_FORMATS = {".vtu": "vtu", ".vtk": "vtk42"}
# The name of each kind of cell, and the order of its nodes that turns it inside out.
_VTK_CELLS = {
    (2, 3): ("triangle", [0, 2, 1]),
    (2, 4): ("quad", [0, 3, 2, 1]),
    (3, 4): ("tetra", [0, 2, 1, 3]),
    (3, 8): ("hexahedron", [4, 5, 6, 7, 0, 1, 2, 3]),
}


def write_csv(result: Appraisal, path: PathLike, per: str) -> None:
    """One row for each cell or each datum, with numbers that read back exactly."""
    _files.writable(path)
    columns: dict[str, Numbers]
    if _checks.choice("per", per, ("cell", "datum")) == "datum":
        columns = {"datum": np.arange(result.n_data)}
        if result.readings is not None:
            columns["reading"] = result.readings
        columns |= _fields(result, ("data_importance",))
    else:
        columns = {"cell": np.arange(result.n_cells)}
        if (mesh := result.mesh) is not None:
            columns |= zip("xz" if mesh.dim == 2 else "xyz", mesh.centers.T, strict=True)
            columns["size"] = mesh.sizes
        columns |= _fields(result, CELL_QUANTITIES) | _model_fields(result)
    with _files.atomic(path) as scratch, scratch.open("w", newline="", encoding="ascii") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        for span in _runtime.spans(len(columns[per]), 1 << 16):
            pieces = [column[span].tolist() for column in columns.values()]
            writer.writerows(zip(*pieces, strict=True))


def vtk_format(path: PathLike) -> str:
    """meshio's name for the format that the suffix of `path` stands for."""
    if (suffix := Path(path).suffix.lower()) not in _VTK_FORMATS:
        raise InputError(f"cannot write {path} for ParaView: end its name in .vtu or .vtk")
    return _VTK_FORMATS[suffix]


def write_vtk(result: Appraisal, path: PathLike) -> None:
    """An unstructured grid with one array a quantity. A section stands upright at y = 0."""
    import meshio

    kind, mesh = vtk_format(path), result.mesh
    if mesh is None:
        raise InputError("a VTK file needs the cells: give the Problem a mesh")
    _files.writable(path)
    fields = _fields(result, CELL_QUANTITIES) | _model_fields(result)
    if "coverage" in fields:
        fields["coverage_density"] = fields["coverage"] / mesh.sizes
    if isinstance(mesh, Zones):
        fields, mesh = {name: values[mesh.zone] for name, values in fields.items()}, mesh.parts
    # Triangles among quadrilaterals go in runs, which keeps the order of the cells.
    breaks = np.flatnonzero(np.diff(mesh.cells[:, -1] < 0)) + 1
    runs = zip(np.split(mesh.cells, breaks), np.split(mesh._inverted, breaks), strict=True)
    grid = meshio.Mesh(
        mesh.nodes if mesh.dim == 3 else np.insert(mesh.nodes, 1, 0, axis=1),
        [_block(mesh, *run) for run in runs],
        cell_data={name: np.split(values, breaks) for name, values in fields.items()},
    )
    with _files.atomic(path) as scratch:
        meshio.write(scratch, grid, file_format=kind)


def _block(mesh: Mesh, cells: Indices, inverted: Numbers) -> tuple[str, Indices]:
    cells = cells[:, :3] if cells[0, -1] < 0 else cells
    name, mirror = _VTK_CELLS[mesh.dim, cells.shape[1]]
    return name, np.where(inverted[:, None], cells[:, mirror], cells)


def _fields(result: Appraisal, names: tuple[str, ...]) -> dict[str, Numbers]:
    fields = {}
    for name, (values, errors) in result._available(names).items():
        fields[name] = values
        if errors is not None:
            fields[f"{name}_error"] = errors
    return fields


def _model_fields(result: Appraisal) -> dict[str, Numbers]:
    if result.model is None:
        return {}
    model = _checks.one_each(
        "model", _checks.numeric("model", result.model), result.n_cells, "cell"
    )
    if result.readings is None:
        names, real = ("model", "model_imaginary"), model.real
    else:  # that of a survey is ln ρ
        names, real = ("resistivity", "phase"), np.exp(model.real)
    return {names[0]: real} | ({names[1]: model.imag} if model.dtype.kind == "c" else {})
