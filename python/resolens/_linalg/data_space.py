"""The normal equations through N × N matrices.

With the loose models V, their stiffness s and F = AV, let K = λI + AW⁻Aᴴ = UᴴU. Whitened data
z = U⁻ᴴb give the loose amplitudes c by least squares, ‖z − U⁻ᴴFc‖² + Σsᵢ|cᵢ|², and the model
m = Vc + W⁻AᴴU⁻¹(z − U⁻ᴴFc).
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from resolens import _runtime
from resolens._linalg import dense
from resolens._linalg.prior import loose_response, precision_solver
from resolens._linalg.projected import ProjectedData
from resolens._problem import Problem
from resolens._types import Numbers

#: Above this condition number, a Cholesky factor would not give results to 1e-8.
CONDITION_LIMIT = 1e8


class Whitening(NamedTuple):
    """The factors for one λ."""

    #: U.
    upper: Numbers
    #: The first N rows of Q, and R, in [U⁻ᴴF; √s] = QR.
    loose_basis: Numbers
    loose_upper: Numbers
    #: Whether K itself was factorised, so that rounding has the square of U's condition already.
    squared: bool
    #: The condition number of what was factorised.
    condition: float


class DataSpace:
    """Holds T = AW⁻Aᴴ, which serves every λ."""

    def __init__(self, problem: Problem, threads: int, limit: int | None = None) -> None:
        self.problem, self.threads = problem, threads
        self.solver = precision_solver(problem, threads, limit)
        with _runtime.blas_threads(1):  # a woken pool would spin beside the work that follows
            self.response = loose_response(problem, self.solver, threads)
        self._buffer: Numbers | None = None
        stored = problem._jacobian.stored
        if stored is None:
            self._buffer = self._standard_form()
        else:  # weighing T afterwards saves a copy of the Jacobian
            self._buffer = self.solver.solve(stored.T, threads, half=True)
        self.gram = np.zeros((problem.n_data,) * 2, self._buffer.dtype, order="F")
        dense.add_gram(self.gram, self._buffer, threads)
        if stored is not None:
            self.gram /= problem.errors
            self.gram /= problem.errors[:, None]
        dense.fill_lower(self.gram)

    def take_adjoint(self) -> Numbers:
        """Aᴴ, for the caller to overwrite. The one M × N array is reused."""
        buffer, self._buffer = self._buffer, None
        if buffer is None:
            # Keeping the source's layout saves a transposition.
            jacobian = self.problem._jacobian
            keep = jacobian.by_columns and jacobian.dtype.kind != "c"
            buffer = np.empty(jacobian.shape[::-1], jacobian.dtype, "C" if keep else "F")
        weighted = self.problem._weighted(self.threads, buffer.T)
        return (np.conjugate(weighted, out=weighted) if weighted.dtype.kind == "c" else weighted).T

    def _standard_form(self) -> Numbers:
        adjoint = self.take_adjoint()
        return self.solver.solve(adjoint, self.threads, half=True, out=adjoint)

    def whitening(self, lam: float) -> Whitening:
        """Factorise for one λ."""
        shifted = self.gram.copy(order="F")
        shifted[np.diag_indices_from(shifted)] += lam
        bound = 1 + self.gram.trace().real / lam
        upper, condition = dense.cholesky(
            shifted, self.threads, bound if bound <= CONDITION_LIMIT else None
        )
        if not (squared := condition <= CONDITION_LIMIT):
            upper, condition = self._orthogonal_factor(lam, shifted)
        stacked = np.vstack(
            [
                dense.divide(upper, self.response, adjoint=True),
                np.diag(np.sqrt(self.solver.stiffness)),
            ]
        )
        basis, loose_upper = np.linalg.qr(stacked)
        return Whitening(upper, basis[: len(upper)], loose_upper, squared, condition)

    def _orthogonal_factor(self, lam: float, storage: Numbers) -> tuple[Numbers, float]:
        """U from a QR factorisation, which loses half the digits that forming T does."""
        storage[...] = 0
        np.fill_diagonal(storage, np.sqrt(lam))
        factorise = la.get_lapack_funcs("tpqrt", (storage,))
        block = min(64, len(storage))
        upper, self._buffer, _, _ = factorise(
            0, block, storage, self._standard_form(), overwrite_a=True, overwrite_b=True
        )
        return upper, float(np.sqrt(self.gram.trace().real) / np.abs(upper.diagonal()).min())

    def solve(self, data: Numbers, whitening: Whitening) -> Numbers:
        """G⁻¹Aᴴ times a block of weighted data."""
        white = dense.divide(whitening.upper, data, adjoint=True)
        along = dense.product(whitening.loose_basis, white, adjoint=True)
        dual = dense.divide(whitening.upper, white - dense.product(whitening.loose_basis, along))
        model = self.solver.solve(self.problem._adjoint(dual, self.threads), self.threads)
        return model + dense.product(self.solver.loose, dense.divide(whitening.loose_upper, along))

    def project(self, data: Numbers) -> ProjectedData:
        """From the eigenvectors of T, after the null space's responses are taken out."""
        weak = self.solver.stiffness > 0
        scaled = self.response[:, weak] / np.sqrt(self.solver.stiffness[weak])
        fitted = np.linalg.qr(self.response[:, ~weak])[0]

        def rest(block: Numbers) -> Numbers:
            return block - dense.product(fitted, dense.product(fitted, block, adjoint=True))

        gram = rest(rest(self.gram + dense.product(scaled, scaled.conj().T)).conj().T)
        values, vectors = la.eigh(gram, overwrite_a=True, check_finite=False, driver="evd")
        energy = np.abs(dense.product(vectors, rest(data[:, None]), adjoint=True)[:, 0]) ** 2
        noise = 8 * np.finfo(float).eps * max(values[-1], self.gram.trace().real)
        return ProjectedData.of(values, energy, noise, fitted.shape[1], self.problem.n_data)
