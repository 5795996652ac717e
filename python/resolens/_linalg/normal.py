"""The regularised normal equations, solved exactly in the cheaper of two spaces."""

from typing import NamedTuple

import numpy as np

from resolens import _memory, _runtime
from resolens._linalg.data_space import CONDITION_LIMIT, DataSpace, Whitening
from resolens._linalg.model_space import ModelSpace
from resolens._linalg.projected import ProjectedData
from resolens._problem import Problem
from resolens._types import Numbers

_WAY_OUT = 'use method="lowrank" or "probing", or fewer cells'


class Cost(NamedTuple):
    """Operations at the double-precision matrix-product rate, and bytes."""

    flops: float
    memory: float


def space_costs(problem: Problem) -> tuple[Cost, Cost]:
    """The cost of an appraisal in data space and in model space."""
    n, m = float(problem.n_data), float(problem.n_cells)
    item = problem._jacobian.dtype.itemsize
    speed = (item / 8) ** 2
    data = Cost(speed * (2 * n * n * m + n**3 / 3), item * (n * m + 3 * n * n + 256 * m))
    model = Cost(speed * (n * m * m + m**3), item * (3.5 * m * m + 1024 * m))
    return data, model


class NormalEquations:
    """Minimises ‖b − Ax‖² + λ‖Cx‖² for any weighted data b and any λ."""

    def __init__(
        self, problem: Problem, threads: int | None = None, limit: int | None = None
    ) -> None:
        self._arguments = problem, _runtime.thread_count(threads), limit
        self._limit = _memory.budget(limit)
        data, model = space_costs(problem)
        self._data_space_fits = data.memory <= self._limit
        if not self._data_space_fits:
            work = f"an exact solution for {problem.n_data} data and {problem.n_cells} cells"
            _memory.require(min(data.memory, model.memory), work, _WAY_OUT, self._limit)
        cheaper = model.flops < data.flops and model.memory <= self._limit
        space = ModelSpace if cheaper or not self._data_space_fits else DataSpace
        self.space: DataSpace | ModelSpace = space(*self._arguments)

    def factor(self, lam: float) -> Whitening | tuple[Numbers, float]:
        """The factors for one λ. Moves to data space if model space would lose too many digits."""
        if isinstance(self.space, ModelSpace):
            upper, condition = self.space.factor(lam)
            if condition <= CONDITION_LIMIT or not self._may_move(condition):
                return upper, condition
            del upper, self.space
            self.space = DataSpace(*self._arguments)
        return self.space.whitening(lam)

    def _may_move(self, condition: float) -> bool:
        data, model = space_costs(self._arguments[0])
        if np.isinf(condition):
            work = "this λ leaves the normal equations singular to rounding, and the stable route"
            _memory.require(data.memory, work, "choose a less extreme λ", self._limit)
            return True
        return self._data_space_fits and data.flops <= max(10 * model.flops, 1e12)

    def solve(self, data: Numbers, lam: float) -> Numbers:
        """The minimiser for one vector of weighted data, or for each column of a block."""
        factor = self.factor(lam)
        block = data.reshape(len(data), -1)
        if isinstance(self.space, ModelSpace):
            models = self.space.solve(block, factor[0])
        else:
            assert isinstance(factor, Whitening)
            models = self.space.solve(block, factor)
        return models.reshape(-1, *data.shape[1:])

    def project(self, data: Numbers) -> ProjectedData:
        """What the rules for choosing λ need."""
        return self.space.project(data)
