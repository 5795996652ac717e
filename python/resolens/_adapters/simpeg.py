"""The problem that a SimPEG inversion solved."""

import contextlib
import copy
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from resolens import _checks, _memory
from resolens._adapters._common import comes_from, warn_no_mesh
from resolens._errors import InputError, InputTypeError, warn
from resolens._mesh import Mesh
from resolens._problem import Problem
from resolens._types import Floats, Indices, Sparse

# discretize counts the corners of a cell x fastest; VTK walks round each face.
_VTK_ORDER = [0, 1, 3, 2, 4, 5, 7, 6]
# Bytes for each entry of a stored Jacobian: the matrix, and the appraisal's working copies.
_BYTES_PER_ENTRY = 32


def from_simpeg(
    inverse_problem: Any,
    *,
    lam: float | None = None,
    model: ArrayLike | None = None,
    matrix_free: bool | None = None,
) -> Problem:
    """The problem of a finished SimPEG inversion, linearised at its final model.

    With φ = Σ cᵢ‖Wᵢ(dᵢ − fᵢ(m))‖² + βφₘ, the errors are 1/(√cᵢ·diag Wᵢ), the precision is half
    the Hessian of φₘ, and λ = β. The simulations are left as they were.

    Parameters
    ----------
    inverse_problem : simpeg.inverse_problem.BaseInvProblem or simpeg.inversion.BaseInversion
    lam : float, optional
        In place of the β of the last step.
    model : array, optional
        In place of the final model, or for an inversion that has not been run.
    matrix_free : bool, optional
        True applies the Jacobian through ``Jvec`` and ``Jtvec``; False stores it. Default: store
        it if the simulation can and memory allows, which needs far fewer solves.

    Returns
    -------
    Problem
        In the order of the model vector: the active cells, as the host's mesh counts them.
    """
    host = _inverse_problem(inverse_problem)
    if model is None:
        # `host.model` is the last one tried, which a line search may have rejected.
        model = getattr(host.opt, "xc", host.model)
        if model is None:
            raise InputError("the inversion has not been run: run it first, or pass model=")
    model = _checks.real("model", model)
    size = int(host.reg.nP) if isinstance(host.reg.nP, int | np.integer) else model.size
    model = _checks.one_each("model", model, size, "parameter")
    precision = _precision(host.reg, model)
    lam = _last_beta(host) if lam is None else _checks.positive("lam", lam)
    misfits = list(_terms(host.dmisfit))
    if not misfits:
        raise InputError("every data misfit has the multiplier 0")
    errors = np.concatenate([_errors(misfit, multiplier) for multiplier, misfit in misfits])
    mesh = _active_cells([term for _, term in _terms(host.reg)], model)

    needed = _BYTES_PER_ENTRY * errors.size * model.size
    if matrix_free is None:
        matrix_free = needed > _memory.available()
    elif not matrix_free:
        _memory.require(needed, "storing the Jacobian", "pass matrix_free=True")
    blocks = [_jacobian(misfit.simulation, model, matrix_free) for _, misfit in misfits]
    return Problem(_stacked(blocks), errors, mesh=mesh, precision=precision, lam=lam)


def _inverse_problem(given: Any) -> Any:
    host = getattr(given, "invProb", given)
    if not all(hasattr(host, name) for name in ("dmisfit", "reg", "opt", "beta")):
        raise InputTypeError(
            f"a SimPEG BaseInvProblem or BaseInversion is needed, not {type(given).__name__}"
        )
    return host


def _terms(objective: Any, multiplier: float = 1.0) -> Iterator[tuple[float, Any]]:
    """The terms of a nested sum that count, each with the product of its multipliers."""
    if hasattr(objective, "objfcts"):
        for factor, term in zip(objective.multipliers, objective.objfcts, strict=True):
            if factor:
                yield from _terms(term, multiplier * factor)
    else:
        yield multiplier, objective


def _precision(regularization: Any, model: Floats) -> Sparse:
    from simpeg.regularization import BaseSimilarityMeasure

    terms = [term for _, term in _terms(regularization)]
    if not terms:
        raise InputError("every regularization term has the multiplier 0")
    for term in terms:
        if isinstance(term, BaseSimilarityMeasure):
            raise InputError(
                f"{type(term).__name__} is not supported: a coupling of models is no quadratic "
                "constraint"
            )
    return sp.csr_array(regularization.deriv2(model)) / 2


def _last_beta(host: Any) -> float:
    """The β of the last step. Directives cool it and renew weights after that step."""
    beta, optimizer = float(host.beta), host.opt
    accepted = getattr(optimizer, "_LS_ft", None)
    if accepted is None or not optimizer.iter:
        return beta
    advice = "pass lam= to settle it"
    if not np.array_equal(host.model, optimizer.xc):
        warn(f"the last line search failed, so beta = {beta:g} may not be the model's; {advice}")
        return beta
    # The line search accepted φd + βφm. Unless a directive stopped the run, one more
    # evaluation followed, and moved both parts to `_last`.
    stopped = optimizer.stopNextIteration
    misfit, norm = (host.phi_d, host.phi_m) if stopped else (host.phi_d_last, host.phi_m_last)
    if not math.isclose(host.reg(optimizer.xc), norm, rel_tol=1e-9):
        warn(
            "the regularization was reweighted after the last step; its present weights and "
            f"beta = {beta:g} are used; {advice}"
        )
        return beta
    if math.isclose(misfit + beta * norm, accepted, rel_tol=1e-12) or accepted <= misfit:
        return beta
    used = float((accepted - misfit) / norm)
    warn(f"beta is now {beta:g}, but the last step had {used:g}, which is used; {advice}")
    return used


def _errors(misfit: Any, multiplier: float) -> Floats:
    from simpeg.data_misfit import L2DataMisfit

    if not isinstance(misfit, L2DataMisfit):
        raise InputError(f"the data misfit {type(misfit).__name__} is not supported; L2 is")
    matrix = sp.csr_array(misfit.W)
    if not _is_diagonal(matrix):
        raise InputError("correlated errors (a data weight W that is not diagonal) are unsupported")
    weights = np.abs(matrix.diagonal())
    if not weights.all():
        raise InputError(f"datum {weights.argmin()} has the weight 0: take it out of the survey")
    return 1 / (weights * math.sqrt(_checks.positive("a data misfit's multiplier", multiplier)))


def _is_diagonal(matrix: Sparse) -> bool:
    rows, columns = matrix.nonzero()
    return matrix.shape[0] == matrix.shape[1] and np.array_equal(rows, columns)


def _detached(simulation: Any, model: Floats) -> Any:
    """A copy at `model` that shares mesh and survey with the host, but nothing that it changes."""
    if hasattr(simulation, "simulations") or simulation._has_nested_models:
        raise InputError(
            f"{type(simulation).__name__} is not supported, since it holds other models or "
            "simulations; give each simulation a data misfit of its own"
        )
    twin = copy.copy(simulation)
    # `fields` frees the factors that it finds, and those belong to the host.
    for name, value in vars(simulation).items():
        if comes_from("pymatsolver", value):
            vars(twin)[name] = None
        elif isinstance(value, list):
            vars(twin)[name] = [None if comes_from("pymatsolver", item) else item for item in value]
    if "_f" in vars(twin):  # IP keeps its fields, and would not factorise again
        twin._f = None
    if getattr(twin, "fix_Jmatrix", False):
        twin._Jmatrix = None
    if not np.array_equal(twin.model, model):
        twin.model = None  # SimPEG keeps its caches for a model that is merely close
    twin.model = model
    return twin


def _jacobian(simulation: Any, model: Floats, matrix_free: bool) -> Any:
    twin = _detached(simulation, model)
    if not matrix_free and hasattr(twin, "getJ"):
        # getJ also fails for an IdentityMap of unknown size, whose derivative is no matrix.
        with contextlib.suppress(NotImplementedError, AttributeError):
            matrix = twin.getJ(model)
            if isinstance(matrix, np.ndarray) or sp.issparse(matrix):
                return matrix
    if getattr(twin, "storeJ", False) and getattr(twin, "_Jmatrix", None) is None:
        twin.storeJ = False
    fields = twin.fields(model)
    return LinearOperator(
        (twin.survey.nD, model.size),
        matvec=lambda vector: twin.Jvec(model, vector.ravel(), f=fields),
        rmatvec=lambda vector: twin.Jtvec(model, vector.ravel(), f=fields),
        dtype=getattr(twin, "sensitivity_dtype", float),
    )


def _stacked(blocks: list[Any]) -> Any:
    if len(blocks) == 1:
        return blocks[0]
    if all(sp.issparse(block) for block in blocks):
        return sp.vstack(blocks)
    if not any(isinstance(block, LinearOperator) for block in blocks):
        return np.vstack([block.toarray() if sp.issparse(block) else block for block in blocks])
    operators = [aslinearoperator(block) for block in blocks]
    ends = np.cumsum([block.shape[0] for block in blocks])

    def adjoint(data: Floats) -> Floats:
        pieces = zip(operators, np.split(data, ends[:-1]), strict=True)
        return np.sum([operator.rmatvec(piece) for operator, piece in pieces], axis=0)

    return LinearOperator(
        (ends[-1], blocks[0].shape[1]),
        matvec=lambda vector: np.concatenate([operator.matvec(vector) for operator in operators]),
        rmatvec=adjoint,
        dtype=np.float32 if any(block.dtype == np.float32 for block in blocks) else float,
    )


def _active_cells(terms: list[Any], model: Floats) -> Mesh | None:
    """The cells of the regularization, if each parameter is one of them."""
    grids = [getattr(term, "regularization_mesh", None) for term in terms]
    if (first := grids[0]) is None or first.mesh.dim == 1:
        return None
    for term, grid in zip(terms, grids, strict=True):
        slope = term.mapping.deriv(model)  # no matrix for an identity of unknown size
        if (
            grid is None
            or grid.nC != model.size
            or not np.array_equal(_active(grid), _active(first))
            or (sp.issparse(slope) and not _is_diagonal(slope))
        ):
            warn_no_mesh(f"the {model.size} parameters are not one for each active cell")
            return None
    if (table := _cell_table(first.mesh)) is None:
        warn_no_mesh(f"a {type(first.mesh).__name__} is not supported")
        return None
    nodes, cells = table
    return Mesh(nodes, cells[_active(first)])


def _active(grid: Any) -> Indices:
    numbers = np.arange(grid.mesh.n_cells)
    return numbers if grid.active_cells is None else numbers[grid.active_cells]


def _cell_table(mesh: Any) -> tuple[Floats, Indices] | None:
    import discretize

    if isinstance(mesh, discretize.SimplexMesh):
        return mesh.nodes, mesh.simplices
    corners = _VTK_ORDER[: 2**mesh.dim]
    if isinstance(mesh, discretize.TreeMesh):
        return mesh.total_nodes, mesh.cell_nodes[:, corners]
    if isinstance(mesh, discretize.TensorMesh | discretize.CurvilinearMesh):
        numbers = np.arange(mesh.n_nodes).reshape(mesh.shape_nodes[::-1])
        boxes = np.lib.stride_tricks.sliding_window_view(numbers, (2,) * mesh.dim)
        return mesh.nodes, boxes.reshape(mesh.n_cells, -1)[:, corners]
    return None
