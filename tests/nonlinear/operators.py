"""Small forward operators, in a module of their own so that other processes can import them."""

import time

import numpy as np

import resolens as rl

GRID = rl.Grid(x=np.arange(7.0), z=-np.arange(4.0))
SMOOTH = rl.constraints.smoothness(GRID)


class Linear:
    def __init__(self, matrix):
        self.matrix = matrix

    def response(self, model):
        return self.matrix @ model

    def linearize(self, model):
        return self.response(model), self.matrix


class LogMean(Linear):
    """ln Σ wⱼ·exp(mⱼ): like an apparent resistivity, it follows a constant shift exactly."""

    def response(self, model):
        return np.log(self.matrix @ np.exp(model))

    def linearize(self, model):
        terms = self.matrix * np.exp(model)
        return self.response(model), terms / terms.sum(axis=1, keepdims=True)


def kernels(n_data=12, seed=0):
    """Positive averaging kernels on GRID that fade with depth."""
    weights = np.random.default_rng(seed).random((n_data, GRID.n_cells)) ** 6
    weights *= np.exp(2 * GRID.centers[:, 1])
    return weights / weights.sum(axis=1, keepdims=True)


def case(kind=LogMean, n_data=12, errors=0.02, phase=0.0, seed=0):
    """A forward operator, noisy data and their errors."""
    x, z = GRID.centers.T
    truth = 1 + np.sin(x) * np.exp(z / 2)
    forward = kind(kernels(n_data, seed))
    noise = np.random.default_rng(seed + 1).standard_normal((2, n_data))
    if phase:
        data = forward.response(truth + 1j * phase * np.cos(x))
        return forward, data + errors.real * noise[0] + 1j * errors.imag * noise[1], errors
    return forward, forward.response(truth) + errors * noise[0], errors


def invert(*arguments, **options):
    options = {"start": 0.0, "mesh": GRID, "constraints": SMOOTH} | options
    return rl.nonlinear.gauss_newton(*(arguments or case()), **options)


def hang_after_five_members(checkpoint, hanging):
    """For a child process that is to be killed in the middle of a run."""

    def progress(stage, done, total):
        if done == 5:
            hanging.set()
            time.sleep(600)

    rl.nonlinear.monte_carlo(invert(), 9, perturb="both", checkpoint=checkpoint, progress=progress)
