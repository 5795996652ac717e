"""The normal equations through M × M matrices, for more data than cells."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from resolens import _runtime
from resolens._linalg import dense
from resolens._linalg.prior import loose_response, precision_solver
from resolens._linalg.projected import ProjectedData
from resolens._problem import Problem
from resolens._types import Numbers


class ModelSpace:
    """Holds H = AᴴA, which serves every λ."""

    def __init__(self, problem: Problem, threads: int, limit: int | None = None) -> None:
        self.problem, self.threads = problem, threads
        solver = precision_solver(problem, threads, limit)
        loose_response(problem, solver, threads)
        self._n_free = solver.null_space.shape[1]
        if (
            sp.issparse(problem.jacobian)
            and problem.jacobian.nnz < problem.n_data * problem.n_cells / 30
        ):
            weighted = sp.diags_array(1 / problem.errors) @ problem.jacobian
            self.hessian = (weighted.conj().T @ weighted).toarray(order="F")
            return
        self.hessian = np.zeros((problem.n_cells,) * 2, problem._jacobian.dtype, order="F")
        for span in self.row_spans():
            dense.add_gram(self.hessian, self.weighted_rows(span), threads)
        dense.fill_lower(self.hessian)

    def row_spans(self) -> list[slice]:
        """Groups of data, large enough for fast products and small beside H."""
        return _runtime.spans(self.problem.n_data, max(512, self.problem.n_cells // 4))

    def weighted_rows(self, span: slice) -> Numbers:
        """Rows of A as a new Fortran-ordered array."""
        rows = self.problem._jacobian.rows(span)
        return np.divide(rows, self.problem.errors[span, None], order="F", dtype=self.hessian.dtype)

    def _system(self, lam: float) -> Numbers:
        system, precision = self.hessian.copy(order="F"), self.problem.precision.tocoo()
        system[precision.row, precision.col] += lam * precision.data
        return system

    def factor(self, lam: float) -> tuple[Numbers, float]:
        """U with UᴴU = G, and the condition number of G."""
        return dense.cholesky(self._system(lam), self.threads)

    def solve(self, data: Numbers, upper: Numbers) -> Numbers:
        """G⁻¹Aᴴ times a block of weighted data."""
        gradient = self.problem._adjoint(data, self.threads)
        return dense.divide(upper, dense.divide(upper, gradient, adjoint=True))

    def project(self, data: Numbers) -> ProjectedData:
        """From Hx = f·(H + λ₀W)x, whose eigenvalues are the filter factors at a balanced λ₀."""
        problem = self.problem
        balanced = self.hessian.trace().real / (problem.precision.trace() or 1.0)
        filters, vectors = la.eigh(self.hessian, self._system(balanced), check_finite=False)
        noise = 100 * np.finfo(float).eps
        seen = filters > noise
        filters, vectors = np.minimum(filters[seen], 1 - noise), vectors[:, seen]
        gradient = problem._adjoint(data[:, None], self.threads)
        overlaps = dense.product(vectors, gradient, adjoint=True)[:, 0]
        energy = np.abs(overlaps) ** 2 / filters
        finite = slice(len(filters) - self._n_free)
        values = balanced * filters[finite] / (1 - filters[finite])
        floor = max(float(np.vdot(data, data).real - energy.sum()), 0.0)
        projected = ProjectedData.of(values, energy[finite], 0, self._n_free, problem.n_data)
        return projected._replace(floor=floor)
