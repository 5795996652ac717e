"""Exact appraisal through a Cholesky factor of G."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from resolens._methods.base import Cost, Estimate, Method, Options, ProblemSolution, ProjectedData
from resolens._problem import Problem
from resolens._types import Indices, Numbers


class ModelSpace(ProblemSolution):
    def __init__(self, problem: Problem, lam: float, options: Options) -> None:
        super().__init__(problem, lam, options)
        self._a = a = problem._weighted()
        self._factor = la.cho_factor(a.conj().T.copy() @ a + lam * problem.precision.toarray())
        self._inverse = la.cho_solve(self._factor, a.conj().T)

    def resolution(self) -> Estimate:
        return Estimate(np.einsum("ji,ij->j", self._inverse, self._a).real)

    def data_importance(self) -> Estimate:
        return Estimate(np.einsum("ji,ij->i", self._inverse, self._a).real)

    def posterior_variance(self) -> Estimate:
        return Estimate(la.cho_solve(self._factor, np.eye(self.problem.n_cells)).diagonal().real)

    def noise_variance(self) -> Estimate:
        return Estimate((np.abs(self._inverse) ** 2).sum(axis=1))

    def columns(self, cells: Indices) -> Numbers:
        return self._inverse @ self._a[:, cells]

    def rows(self, cells: Indices) -> Numbers:
        return (self._inverse[cells] @ self._a).T


def _project(
    problem: Problem, misfit: Numbers, rule: Callable[[ProjectedData], float], options: Options
) -> ProjectedData:
    from resolens._methods.gsvd import METHOD as GSVD

    return GSVD.project(problem, misfit, rule, options)


METHOD = Method(ModelSpace, _project, lambda p, _: Cost(p.n_cells**3, 16.0 * p.n_cells**2))
