"""Test problems and slow reference formulas, shared by the tests and the benchmarks."""

import itertools
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp

import resolens as rl

ROOT = Path(__file__).resolve().parents[1]


def shared(name):
    """A file of the reference data beside the checkout; the test is skipped without it."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is absent")
    return path


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


def dense_formulas(problem, lam):
    """Every quantity from the explicit inverse of G."""
    weighted = dense(problem.jacobian) / problem.errors[:, None]
    hessian = weighted.conj().T.copy() @ weighted
    posterior = np.linalg.inv(hessian + lam * dense(problem.precision))
    inverse = posterior @ weighted.conj().T
    matrix = inverse @ weighted
    return SimpleNamespace(
        matrix=matrix,
        posterior=posterior,
        inverse=inverse,
        resolution=matrix.diagonal().real,
        posterior_std=np.sqrt(posterior.diagonal().real),
        noise_std=np.linalg.norm(inverse, axis=1),
        data_importance=np.einsum("ij,ji->i", weighted, inverse).real,
        coverage=np.abs(dense(problem.jacobian)).sum(axis=0),
        weighted_coverage=hessian.diagonal().real,
    )


def relative_error(values, truth):
    """The largest difference, relative to the largest true entry."""
    return np.abs(values - truth).max() / np.abs(truth).max()


def simplices(grid, jitter=0.0, seed=0):
    """A grid cut into triangles or tetrahedra, its inner nodes moved by up to `jitter` metres."""
    if grid.dim == 2:
        pattern = [[0, 1, 2], [0, 2, 3]]
    else:
        pattern = [[0, a, b, 6] for a, b in itertools.pairwise([1, 2, 3, 7, 4, 5, 1])]
    cells = grid.cells[:, pattern].reshape(-1, grid.dim + 1)
    return rl.Mesh(jittered(grid, jitter, seed).nodes, cells)


def jittered(grid, jitter, seed=0):
    """A grid as a Mesh, its inner nodes moved by up to `jitter` metres."""
    nodes = grid.nodes
    inner = ((nodes > nodes.min(axis=0)) & (nodes < nodes.max(axis=0))).all(axis=1)
    moves = np.random.default_rng(seed).uniform(-jitter, jitter, nodes.shape)
    return rl.Mesh(nodes + moves * inner[:, None], grid.cells)
