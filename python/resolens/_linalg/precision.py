"""Solves with the precision W = CᵀC, which may be singular."""

import abc

import numpy as np

from resolens import _runtime
from resolens._types import Floats, Numbers


class PrecisionSolver(abc.ABC):
    """Splits a model as m = Vc + u, such that mᵀWm = Σ stiffnessᵢ·cᵢ² + uᵀWu.

    The few *loose* models V span the null space of W (stiffness 0) and whatever else W hardly
    constrains. W⁻ is the inverse of W on the remaining models u.
    """

    #: V, of shape (n_cells, k).
    loose: Floats
    stiffness: Floats
    #: The work of `solve` for one vector, in operations at the matrix-product rate.
    flops: float
    #: Bytes held.
    memory: float

    @property
    def null_space(self) -> Floats:
        """The loose models that cost nothing."""
        return self.loose[:, self.stiffness == 0]

    @property
    def weak_factor(self) -> Floats:
        """X such that W⁻ + XXᵀ is a generalized inverse of W."""
        weak = self.stiffness > 0
        return self.loose[:, weak] / np.sqrt(self.stiffness[weak])

    def solve(
        self, block: Numbers, threads: int, *, half: bool = False, out: Numbers | None = None
    ) -> Numbers:
        """W⁻ times a block, or with `half` B times it, where BᵀB = W⁻. `out` may be the block."""
        result = np.empty_like(block) if out is None else out
        self._apply(block.real, result.real, half, threads)
        if block.dtype.kind == "c":
            self._apply(block.imag, result.imag, half, threads)
        return result

    def row_dots(self, block: Numbers, threads: int, *, squared: bool = False) -> Floats:
        """With Y = W⁻X, the real part of diag(YXᴴ), or with `squared` of diag(YYᴴ)."""
        parts = (block.real, block.imag) if block.dtype.kind == "c" else (block,)
        return np.sum([self._row_dots(part, squared, threads) for part in parts], axis=0)

    def _row_dots(self, block: Floats, squared: bool, threads: int) -> Floats:
        total = np.zeros(len(block))
        for span in _runtime.spans(block.shape[1], 128):
            solved = self.solve(block[:, span], threads)
            total += np.einsum("ij,ij->i", solved, solved if squared else block[:, span])
        return total

    @abc.abstractmethod
    def _apply(self, block: Numbers, out: Numbers, half: bool, threads: int) -> None:
        """`solve` for real blocks of either precision and any layout."""

    @abc.abstractmethod
    def inverse_diagonal(self) -> Floats:
        """diag W⁻."""


class DiagonalSolver(PrecisionSolver):
    """For damping and coverage weighting. Cells of weight zero are the null space."""

    def __init__(self, diagonal: Floats) -> None:
        free = np.flatnonzero(diagonal == 0)
        self._inverse = np.divide(1, diagonal, out=np.zeros(len(diagonal)), where=diagonal > 0)
        self.loose = np.zeros((len(diagonal), len(free)))
        self.loose[free, np.arange(len(free))] = 1
        self.stiffness = np.zeros(len(free))
        self.flops, self.memory = 50.0 * len(diagonal), self.loose.nbytes

    def _apply(self, block: Numbers, out: Numbers, half: bool, threads: int) -> None:
        factors = np.sqrt(self._inverse) if half else self._inverse
        np.multiply(block, factors[:, None].astype(block.dtype), out=out)

    def inverse_diagonal(self) -> Floats:
        return self._inverse
