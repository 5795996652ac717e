"""The approximations of G⁻¹ that `preconditioner=` names."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from resolens._errors import InputError, TooLargeError
from resolens._problem import Problem
from resolens._types import Numbers

NAMES = ("auto", "lowrank", "jacobi")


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


def build(
    name: str | None, problem: Problem, lam: float, seed: int, memory: int, threads: int | None
) -> Preconditioner | None:
    """A preconditioner for `lam` and all larger values, in at most `memory` bytes."""
    if name is None:
        return None
    if name != "jacobi":
        from resolens._linalg.preconditioner import low_rank_inverse

        try:
            inverse = low_rank_inverse(problem, lam, seed=seed, max_memory=memory, threads=threads)
            return Preconditioner(inverse, dominates=True)
        except TooLargeError:
            if name == "lowrank":
                raise
    return Preconditioner(_Jacobi(problem, threads), dominates=False)
