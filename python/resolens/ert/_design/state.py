"""The posterior of the chosen readings, and a shortlist of candidates that follows it."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from resolens._errors import InputError
from resolens._types import Floats, Indices
from resolens.ert._design import kernels
from resolens.ert._design.space import Space


class Change(NamedTuple):
    """One reading more or less: H loses scale·uuᵀ."""

    direction: Floats
    weighed: Floats
    scale: float
    benefit: float

    @property
    def gain(self) -> float:
        """The change of the information content."""
        return self.scale * self.benefit


class State:
    """H = RRᵀ is factorised anew from the readings, and then follows rank-one changes."""

    def __init__(self, space: Space, abmn: Indices) -> None:
        self.space = space
        rows = space.rows(abmn) / np.sqrt(space.voltages.noise(abmn))[:, None]
        upper, failed = lapack.dpotrf(rows.T @ rows + np.diag(space.prior))
        if failed:
            raise InputError(
                "the readings do not determine a model in double precision; raise lam or the "
                "errors, or use constraints without a null space"
            )
        #: R, as it was before any change.
        self.root = lapack.dtrtri(upper)[0]
        self.covariance = self.root @ self.root.T
        self.content = space.ceiling - float(np.trace(space.weighed(self.covariance)))
        self.shortlist(np.empty((0, 4), np.int64))

    def shortlist(self, abmn: Indices, figures: Floats | None = None) -> None:
        """Set the candidates. Their variance, benefit and noise come from rows unless given."""
        if figures is None:
            rows = self.space.rows(abmn)
            moved = rows @ self.covariance
            products = (moved * rows, moved * self.space.weighed(moved))
            figures = np.vstack([np.sum(products, axis=2), self.space.voltages.noise(abmn)])
        self.candidates, self._figures = abmn, np.ascontiguousarray(figures)
        # Unsigned indices spare the compiled loop its checks for negative ones.
        self._terms = self.space.voltages.terms(abmn).astype(np.uint32)

    def gains(self) -> Floats:
        """Of each candidate; −∞ for those that were struck off."""
        return self._figures[1] / (self._figures[0] + self._figures[2])

    def strike(self, candidate: int | Indices) -> None:
        """Take candidates off the shortlist."""
        self._figures[1, candidate] = -np.inf

    def addition(self, candidate: int) -> Change:
        """The change by a candidate, from its own row and so free of the tables' cancellation."""
        am, an, bm, bn = self.space.poles[self._terms[candidate]]
        return self.change((am - an) - (bm - bn), self._figures[2, candidate])

    def change(self, row: Floats, noise: float) -> Change:
        """The change by adding a reading, or by removing it if `noise` is negated."""
        direction = self.covariance @ row
        weighed = self.space.weighed(direction)
        total = float(row @ direction + noise)
        return Change(direction, weighed, 1 / total if total else np.inf, direction @ weighed)

    def best_after(self, change: Change, *, keep: bool = False) -> tuple[int, float]:
        """The best candidate, or -1, and its gain after a change, which `keep` carries out."""
        poles, direction = self.space.poles, change.direction
        responses = poles @ direction, poles @ (self.covariance @ change.weighed)
        best = kernels.follow(
            self._terms, self._figures, *responses, change.scale, change.benefit, keep
        )
        if keep:
            blas.dger(-change.scale, direction, direction, a=self.covariance.T, overwrite_a=True)
            self.content += change.gain
        return best

    def take(self, candidate: int) -> int:
        """Add a candidate. Returns the best of the others, or -1."""
        change = self.addition(candidate)
        self.strike(candidate)
        return self.best_after(change, keep=True)[0]
