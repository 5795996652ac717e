"""Exact appraisal, in data space or in model space."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.linalg as la

from resolens import _runtime
from resolens._errors import warn
from resolens._linalg import dense
from resolens._linalg.data_space import DataSpace, Whitening
from resolens._linalg.model_space import ModelSpace
from resolens._linalg.normal import NormalEquations, space_costs
from resolens._methods.base import Cost, Estimate, Method, Options, ProblemSolution, ProjectedData
from resolens._problem import Problem
from resolens._types import Floats, Indices, Numbers

# A posterior variance this far below the prior's has lost too many digits in the subtraction.
_CANCELLED = 1e-5


class DataSpaceSolution(ProblemSolution):
    """R = YZ, with the whitened Jacobian Z = U⁻ᴴA and Y = W⁻Zᴴ + XQᴴ.

    In the terms of `DataSpace`, X = VR⁻¹ − W⁻ZᴴQ carries the loose models. Only Z is stored.
    """

    def __init__(
        self, space: DataSpace, whitening: Whitening, lam: float, options: Options
    ) -> None:
        super().__init__(space.problem, lam, options)
        self._solver, self._upper, self._basis = (
            space.solver,
            whitening.upper,
            whitening.loose_basis,
        )
        self._gram = space.gram
        #: Zᴴ.
        self._white = dense.divide_right(
            space.take_adjoint(), self._upper, options.threads, invert=whitening.squared
        )
        self._seen = dense.product(self._white, self._basis)
        scaled = dense.divide(whitening.loose_upper, self._solver.loose.T, adjoint=True).conj().T
        self._loose = scaled - self._solver.solve(self._seen, options.threads)

    def _image(self, white: Numbers) -> Numbers:
        """Y times a block."""
        smooth = self._solver.solve(dense.product(self._white, white), self.options.threads)
        return smooth + dense.product(self._loose, dense.product(self._basis, white, adjoint=True))

    def _adjoint_rows(self, cells: Indices) -> Numbers:
        """Rᴴ[:, cells]."""
        smooth = self._solver.solve(self._units(cells), self.options.threads)
        white = dense.product(self._white, smooth, adjoint=True)
        white += dense.product(self._basis, self._loose[cells].conj().T)
        return dense.product(self._white, white)

    def resolution(self) -> Estimate:
        return Estimate(
            dense.row_dots(self._loose, self._seen)
            + self._solver.row_dots(self._white, self.options.threads)
        )

    def data_importance(self) -> Estimate:
        inverse = la.get_lapack_funcs("trtri", (self._upper,))(self._upper)[0]
        loose = dense.product(inverse, self._basis)
        if self.lam > self._gram.trace().real:  # 1 − λ·diag K⁻¹ would cancel
            smooth = dense.row_dots(dense.product(self._gram, inverse), inverse)
        else:
            smooth = 1 - self.lam * dense.row_dots(inverse, inverse)
        return Estimate(smooth + self.lam * dense.row_dots(loose, loose))

    @cached_property
    def _noise_variance(self) -> Floats:
        total = np.zeros(self.problem.n_cells)
        for span in _runtime.spans(self.problem.n_data, 128):
            units = np.eye(self.problem.n_data, span.stop - span.start, -span.start)
            image = self._image(dense.divide(self._upper, units, adjoint=True))
            total += dense.row_dots(image, image)
        return total

    def noise_variance(self) -> Estimate:
        return Estimate(self._noise_variance)

    def posterior_variance(self) -> Estimate:
        prior = self._solver.inverse_diagonal()
        variance = (
            prior
            + dense.row_dots(self._loose, self._loose)
            - self._solver.row_dots(self._white, self.options.threads, squared=True)
        )
        doubtful = np.flatnonzero(variance < _CANCELLED * prior)
        for span in _runtime.spans(len(doubtful), 64):
            variance[doubtful[span]] = self._without_cancellation(doubtful[span])
        return Estimate(variance / self.lam)

    def _without_cancellation(self, cells: Indices) -> Floats:
        """λG⁻¹ = λG⁻¹HG⁻¹ + (I − R)W⁺(I − R)ᴴ, a sum of squares, on the diagonal."""
        missed = self._units(cells) - self._adjoint_rows(cells)
        weak = dense.product(self._solver.weak_factor, missed, adjoint=True).T
        smooth = self._solver.solve(missed, self.options.threads, half=True).T
        prior = dense.row_dots(smooth, smooth) + dense.row_dots(weak, weak)
        return self.lam * self._noise_variance[cells] + prior

    def columns(self, cells: Indices) -> Numbers:
        return self._image(self._white[cells].conj().T)

    def rows(self, cells: Indices) -> Numbers:
        return self._adjoint_rows(cells).conj()

    def describe(self) -> str:
        return "exact, in data space"


class ModelSpaceSolution(ProblemSolution):
    """R = G⁻¹H, from both matrices."""

    def __init__(self, space: ModelSpace, upper: Numbers, lam: float, options: Options) -> None:
        super().__init__(space.problem, lam, options)
        self._space, self._hessian = space, space.hessian
        # potri would make one very large symmetric product, which crashes some BLAS builds.
        inverse = la.get_lapack_funcs("trtri", (upper,))(upper, overwrite_c=True)[0]
        self._posterior = np.zeros_like(inverse)
        for span in _runtime.spans(len(upper), 512):
            corner = self._posterior[: span.stop, : span.stop]
            dense.add_gram(
                corner, np.asfortranarray(inverse[: span.stop, span].conj().T), options.threads
            )
        dense.fill_lower(self._posterior)

    def resolution(self) -> Estimate:
        return Estimate(dense.row_dots(self._posterior, self._hessian))

    @cached_property
    def _from_generalized_inverse(self) -> tuple[Floats, Floats]:
        importance, noise = np.empty(self.problem.n_data), np.zeros(self.problem.n_cells)
        for span in self._space.row_spans():
            rows = self._space.weighted_rows(span)
            image = dense.product(rows, self._posterior)
            importance[span] = dense.row_dots(image, rows)
            noise += dense.row_dots(image.T, image.T)
        return importance, noise

    def data_importance(self) -> Estimate:
        return Estimate(self._from_generalized_inverse[0])

    def noise_variance(self) -> Estimate:
        return Estimate(self._from_generalized_inverse[1])

    def posterior_variance(self) -> Estimate:
        return Estimate(self._posterior.diagonal().real.copy())

    def columns(self, cells: Indices) -> Numbers:
        return dense.product(self._posterior, self._hessian[:, cells])

    def rows(self, cells: Indices) -> Numbers:
        return dense.product(self._hessian, self._posterior[:, cells]).conj()

    def describe(self) -> str:
        return "exact, in model space"


def _solve(problem: Problem, lam: float, options: Options) -> ProblemSolution:
    options.report("exact appraisal", 0, 2)
    equations = NormalEquations(problem, options.threads, options.max_memory)
    factor = equations.factor(lam)
    options.report("exact appraisal", 1, 2)
    if (rounding := factor[-1] * np.finfo(float).eps) > 1e-6:
        warn(
            f"at lam = {lam:g} the problem is so ill-conditioned that rounding may reach "
            f"{min(rounding, 1):.0e} of the results; choose a less extreme lam"
        )
    solution: ProblemSolution
    if isinstance(equations.space, ModelSpace):
        solution = ModelSpaceSolution(equations.space, factor[0], lam, options)
    else:
        assert isinstance(factor, Whitening)
        solution = DataSpaceSolution(equations.space, factor, lam, options)
    options.report("exact appraisal", 2, 2)
    return solution


def _project(
    problem: Problem, misfit: Numbers, rule: Callable[[ProjectedData], float], options: Options
) -> ProjectedData:
    return NormalEquations(problem, options.threads, options.max_memory).project(misfit)


def _cost(problem: Problem, options: Options) -> Cost:
    costs = space_costs(problem)
    fitting = [cost for cost in costs if cost.memory <= options.max_memory]
    return min(fitting) if fitting else min(costs, key=lambda cost: cost.memory)


METHOD = Method(_solve, _project, _cost)
