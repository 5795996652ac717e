"""Measures of how far resolution kernels are from spikes."""

import numpy as np
from scipy.spatial.distance import cdist

from resolens import _runtime
from resolens._errors import InputError
from resolens._linalg.gsvd import adjoint, product
from resolens._mesh import Mesh
from resolens._types import Floats, Numbers

MEASURES = ("dirichlet", "backus-gilbert", "distance")

# A kernel this much weaker than the strongest is rounding, and has no width.
_VANISHING = 1e-14


def spread(near: Numbers, far: Numbers, measure: str, mesh: Mesh | None) -> Floats:
    """One of `MEASURES` for each row of near·farᴴ, which is formed a few rows at a time."""
    if mesh is None and measure != "dirichlet":
        raise InputError(f"the {measure!r} spread needs distances: give the Problem a mesh")
    size, across = len(near), adjoint(far)
    sums, energy = np.empty(size), np.empty(size)
    for span in _runtime.spans(size, (1 << 21) // size):
        kernels = product(near[span], across)
        if mesh is None or measure == "dirichlet":
            sums[span] = (np.abs(kernels - np.eye(len(kernels), size, span.start)) ** 2).sum(axis=1)
        else:
            squares = np.abs(kernels) ** 2
            energy[span] = squares.sum(axis=1)
            squares *= cdist(mesh.centers[span], mesh.centers, "sqeuclidean")
            sums[span] = squares.sum(axis=1)
    if measure != "distance":
        return sums
    present = energy > _VANISHING**2 * energy.max()
    return np.sqrt(np.divide(sums, energy, out=np.full(size, np.inf), where=present))
