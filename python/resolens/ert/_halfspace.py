"""The half-space sensitivity matrix, as an operator over the compiled quadrature."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from resolens import _checks, _runtime
from resolens._core.halfspace import COLUMN_STEP, Plan
from resolens._errors import ConvergenceWarning, InputError, warn
from resolens._jacobian.streamed import StreamedOperator
from resolens._mesh import Grid, Mesh
from resolens._types import Numbers
from resolens.ert._survey import Survey

# Entries in a block: 8 MiB in single precision, which stays in the last cache.
_BLOCK_ENTRIES = 1 << 21
# Wider blocks would leave threads idle on a small survey.
_WIDEST_BLOCK = 16 * COLUMN_STEP
_ROUNDING_TOL = 1e-12


class HalfspaceOperator(StreamedOperator):
    """Sensitivities of a homogeneous half-space, computed anew for each product."""

    def __init__(self, survey: Survey, mesh: Mesh, tol: float, threads: int | None) -> None:
        if survey.closed:
            raise InputError(
                "the electrodes surround a closed body, which is no half-space; take the "
                "Jacobian from a code that models such bodies"
            )
        if survey.surface is None:
            raise InputError(
                "the survey follows topography, but half-space sensitivities need flat ground; "
                "use finite elements, with sensitivity(survey, mesh, resistivity=...), or, if the "
                "ground is flat and the lower electrodes are buried, give its height with "
                "Survey(electrodes, abmn, surface=height)"
            )
        tol = _checks.fraction("tol", tol)
        super().__init__((survey.n_data, mesh.n_cells), threads)
        self._is_grid = isinstance(mesh, Grid)
        geometry = (mesh.x, mesh.y, mesh.z) if isinstance(mesh, Grid) else (mesh.nodes, mesh.cells)
        self._inputs = (survey.electrodes, survey.abmn, survey.surface, *geometry, tol)
        self._plan = self._make_plan()
        if tol < (floor := max(self._plan.rounding, _ROUNDING_TOL)):
            cause = (
                ", in readings whose terms nearly cancel: the mesh is small for its distance from "
                "their electrodes, or their geometric factors are huge"
            ) * (floor > _ROUNDING_TOL)
            warn(
                f"tol={tol:g} is lost in rounding; errors may reach {floor:.0e} of a row's "
                f"largest entry{cause}",
                ConvergenceWarning,
            )

    def _make_plan(self) -> Plan:
        make: Any = Plan.for_grid if self._is_grid else Plan.for_mesh
        return make(*self._inputs, _runtime.thread_count(self._threads))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_plan", "_xp")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__init__(state["shape"], state["_threads"])
        self.__dict__.update(state)
        self._plan = self._make_plan()

    def _spans(self) -> list[slice]:
        n_data, n_cells = self.shape
        steps = max(round(_BLOCK_ENTRIES / (n_data * COLUMN_STEP)), 1)
        width = min(steps * COLUMN_STEP, _WIDEST_BLOCK)
        return [slice(first, min(first + width, n_cells)) for first in range(0, n_cells, width)]

    def _block(self, span: slice, dtype: DTypeLike, threads: int = 1) -> Numbers:
        """Any range of columns, in Fortran order."""
        columns = np.empty((span.stop - span.start, self.shape[0]), dtype)
        self._plan.fill(span.start, columns, threads)
        return columns.T
