"""The approximations of G⁻¹ that `preconditioner=` names."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from resolens._errors import InputError, TooLargeError
from resolens._jacobian.forms import SparseJacobian
from resolens._linalg.preconditioner import _LARGEST_RANK, low_rank_inverse
from resolens._problem import Problem
from resolens._types import Numbers

NAMES = ("auto", "lowrank", "jacobi")

_FEWEST_JACOBI_ITERATIONS = 100


class Preconditioner(NamedTuple):
    """`apply(block, lam)` multiplies by P ≈ G⁻¹; `dominates` promises that P ≥ G⁻¹."""

    apply: Callable[[Numbers, float], Numbers]
    dominates: bool


class _Jacobi:
    """Division by the diagonal of G."""

    def __init__(self, problem: Problem, threads: int | None) -> None:
        self._hessian = problem._jacobian.column_sums(1 / problem.errors, threads).squared
        self._precision = problem.precision.diagonal()
        if (free := np.flatnonzero(self._hessian + self._precision == 0)).size:
            raise InputError(
                f"cell {free[0]} is in the null space of the constraints, and the data do not "
                "see it; constrain it or leave it out"
            )

    def __call__(self, block: Numbers, lam: float) -> Numbers:
        return block / (self._hessian + lam * self._precision)[:, None]


def jacobi_trial(problem: Problem, vectors: int, blocks: int) -> int:
    """How many Jacobi iterations cost about as much as a sketch; 0 if they are not worth trying.

    A very sparse Jacobian has cheap products and, as a rule, a spectrum that falls so slowly that
    the sketch grows to its largest rank. Spending its cost first at worst doubles the work.
    """
    jacobian, (n_data, n_cells) = problem._jacobian, problem._jacobian.shape
    if not isinstance(jacobian, SparseJacobian) or jacobian.source.nnz > 0.1 * n_data * n_cells:
        return 0
    sketch = 7.0 * min(n_data, n_cells, _LARGEST_RANK) ** 2 * (n_data + n_cells)
    iteration = vectors * (jacobian.product_flops + 16.0 * n_cells * vectors / blocks)
    return int(sketch / iteration) if sketch > _FEWEST_JACOBI_ITERATIONS * iteration else 0


def build(
    name: str | None, problem: Problem, lam: float, seed: int, memory: int, threads: int | None
) -> Preconditioner | None:
    """A preconditioner for `lam` and all larger values, in at most `memory` bytes."""
    if name is None:
        return None
    if name != "jacobi":
        try:
            inverse = low_rank_inverse(problem, lam, seed=seed, max_memory=memory, threads=threads)
            return Preconditioner(inverse, dominates=True)
        except TooLargeError:
            if name == "lowrank":
                raise
    return Preconditioner(_Jacobi(problem, threads), dominates=False)
