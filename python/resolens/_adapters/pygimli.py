"""The problem that a pyGIMLi inversion solved.

Everything is read from the compiled core (``inv.inv``), which took the steps. The Python object
around it keeps the default λ, the errors before robust weighting and, for travel times, velocities
in place of the slownesses that were inverted for.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from resolens import _checks, _memory
from resolens._adapters._common import comes_from, warn_no_mesh
from resolens._errors import InputError, InputTypeError, warn
from resolens._mesh import Mesh, Zones
from resolens._problem import Problem, _model_matrix
from resolens._types import Floats, Indices, Sparse

_CELL_TYPES = {"Triangle", "Quadrangle", "Tetrahedron", "Hexahedron"}


def from_pygimli(manager: Any, *, lam: float | None = None) -> Problem:
    """The problem of a finished pyGIMLi inversion, linearised at its final model.

    Data and parameters are the transformed ones that pyGIMLi fits, by default ln ρₐ and ln ρ, or
    travel time and ln slowness. The Jacobian is computed anew, since the stored one predates the
    last update. The manager is left as it was.

    Parameters
    ----------
    manager : ERTManager, TravelTimeManager, another method manager, or pygimli.Inversion
        After ``invert`` or ``run``.
    lam : float, optional
        In place of the inversion's last λ.

    Returns
    -------
    Problem
        In the cell order of ``manager.paraDomain`` and ``manager.model``. With a single-value
        region there are fewer parameters than cells: they keep the order of ``inv.model``, and
        ``values[problem.mesh.zone]`` spreads a result over the cells.
    """
    inversion = _finished_inversion(manager)
    core, forward = inversion.inv, inversion.fop
    lam = _last_lam(inversion) if lam is None else _checks.positive("lam", lam)
    model = np.array(core.model())
    constraints = _weighted_constraints(core, forward.constraints())
    mesh, order = _parameter_cells(forward, len(model))

    jacobian = _fresh_jacobian(core, forward)
    rows = np.array(core.transData().deriv(core.response()))
    columns = 1 / np.array(core.transModel().deriv(model))[order]
    if isinstance(jacobian, np.ndarray):
        for row, scale in zip(jacobian, rows, strict=True):  # in place: it is the largest array
            row[:] = scale * row[order] * columns
    else:
        jacobian = sp.diags_array(rows) @ jacobian[:, order] @ sp.diags_array(columns)
    return Problem(jacobian, 1 / np.array(core.dataWeight()), constraints[:, order], mesh, lam=lam)


def _finished_inversion(manager: Any) -> Any:
    """The manager's inversion, if it has run and minimises an objective that a Problem states."""
    wrong = f"a pyGIMLi manager or Inversion is needed, not {type(manager).__name__}"
    if not comes_from("pygimli", manager):
        raise InputTypeError(wrong)
    import pygimli as pg

    inversion = manager.inv if isinstance(manager, pg.frameworks.MethodManager) else manager
    if hasattr(inversion, "oneStep"):
        raise InputError(
            f"{type(inversion).__name__} is not supported: it takes its own steps, with other "
            "weights than those of pygimli.Inversion"
        )
    if not isinstance(inversion, pg.Inversion):
        raise InputTypeError(wrong)
    if not inversion.chi2History:
        raise InputError("the inversion has not been run: call invert() first")
    if inversion.inv.localRegularization():
        raise InputError(
            "local regularization (Marquardt damping) is not supported: it constrains the steps, "
            "not the model"
        )
    if hasattr(inversion.fop, "complex") and inversion.fop.complex():
        raise InputError("pyGIMLi's complex resistivity inversion is not supported")
    return inversion


def _last_lam(inversion: Any) -> float:
    lam, factor = float(inversion.inv.getLambda()), float(inversion.inv.lambdaFactor())
    # A run that reaches χ² = 1 ends before it cools; other endings leave no record.
    if factor != 1 and not (inversion.stopAtChi1 and inversion.chi2History[-1] <= 1):
        warn(
            f"lam = {lam:g} is used, but with lambdaFactor = {factor:g} the last step had "
            f"{lam / factor:g} if the run ended at maxIter; pass lam= to settle it"
        )
    return lam


def _fresh_jacobian(core: Any, forward: Any) -> Floats | Sparse:
    """∂response/∂model at the final model. The stored matrix gets its entries back."""
    import pygimli as pg

    stored = forward.jacobian()
    shape = (len(core.response()), len(core.model()))
    if isinstance(stored, pg.Matrix):
        _memory.require(16.0 * shape[0] * shape[1], "the Jacobian", "use fewer data or cells")
        backup = pg.Matrix(stored)
    elif isinstance(stored, pg.SparseMapMatrix):
        backup = pg.SparseMapMatrix(stored)
    else:
        raise InputError(
            f"{type(forward).__name__} is not supported: its Jacobian is a "
            f"{type(stored).__name__}, not a dense or a sparse matrix"
        )
    if (stored.rows(), stored.cols()) == shape:
        _refuse_zero(stored)

    model = pg.Vector(core.model())
    # An ERT Jacobian is built from the potentials of the latest response, whatever its model.
    response, fitted = np.array(forward.response(model)), np.array(core.response())
    if response.shape != fitted.shape or not np.allclose(response, fitted, rtol=1e-4, atol=0):
        raise InputError(
            "the forward operator no longer gives the inversion's response: its data, mesh or "
            "regions were changed after the run"
        )
    try:
        forward.createJacobian(model)
        fresh = forward.jacobian()
        if (fresh.rows(), fresh.cols()) != shape:
            raise InputError(
                f"{type(forward).__name__} gave a Jacobian of shape {fresh.rows(), fresh.cols()} "
                f"for {shape[0]} data and {shape[1]} parameters"
            )
        _refuse_zero(fresh)
        return pg.utils.gmat2numpy(fresh) if isinstance(fresh, pg.Matrix) else _sparse(fresh)
    finally:
        forward.jacobian().assign(backup)


def _refuse_zero(jacobian: Any) -> None:
    if not np.any(jacobian.mult(np.random.default_rng(0).random(jacobian.cols()))):
        raise InputError(
            "pyGIMLi's Jacobian is all zero, so the data had no part in the model. Its ERT does "
            "this on machines with few cores: call manager.fop._core.setThreadCount(2), then "
            "invert again"
        )


def _sparse(matrix: Any) -> Sparse:
    import pygimli as pg

    values, rows, columns = pg.Vector(), pg.core.IndexArray([0]), pg.core.IndexArray([0])
    matrix.fillArrays(values, rows, columns)
    places = np.array(rows, np.int64), np.array(columns, np.int64)
    return sp.csr_array((np.array(values), places), shape=(matrix.rows(), matrix.cols()))


def _weighted_constraints(core: Any, matrix: Any) -> Sparse:
    """diag(cWeight) · C · diag(mWeight), in parameter order."""
    import pygimli as pg

    rows, columns = np.array(core.cWeight()), np.array(core.mWeight())
    shape = (len(rows), len(columns))
    if (matrix.rows(), matrix.cols()) != shape:
        raise InputError(
            "the constraints no longer match the inversion's weights: the regularization was "
            "changed after the run"
        )
    if isinstance(matrix, pg.SparseMapMatrix):
        entries = _sparse(matrix)
    elif isinstance(matrix, pg.matrix.GeostatisticConstraintsMatrix):
        _memory.require(44.0 * shape[1] ** 2, "the geostatistical matrix", "use fewer cells")
        root = matrix.Cm05
        entries = sp.csr_array((root.EV * root.mul) @ root.EV.T - np.diag(matrix.spur))
    else:
        operator = LinearOperator(
            shape, lambda x: np.array(matrix.mult(pg.Vector(x.ravel().copy()))), dtype=float
        )
        entries = _model_matrix("constraints", operator, shape[1])
    return sp.csr_array(sp.diags_array(rows) @ entries @ sp.diags_array(columns))


def _parameter_cells(forward: Any, count: int) -> tuple[Mesh | None, Indices]:
    """The mesh, and the parameter behind each of its cells."""
    unchanged = np.arange(count)
    domain = forward.regionManager().paraDomain()
    if domain.cellCount() == 0 or domain.dim() == 1:
        return None, unchanged
    markers = np.array(domain.cellMarkers(), np.int64)
    if not np.array_equal(np.unique(markers), unchanged):
        warn_no_mesh(f"the {count} parameters are not those of the cells of paraDomain")
        return None, unchanged
    order = markers if len(markers) == count else unchanged
    cells = domain.cells()
    if others := {type(cell).__name__ for cell in cells} - _CELL_TYPES:
        warn_no_mesh(f"cells of type {', '.join(sorted(others))} are not supported")
        return None, order
    nodes = np.array(domain.positions())[:, : domain.dim()]
    mesh = Mesh(nodes, [list(cell.ids()) for cell in cells])
    return (mesh if len(markers) == count else Zones(mesh, markers)), order
