"""Small surveys and appraisals for the tests of the set-up, the output and the command line."""

import numpy as np

import resolens as rl
from tests.gallery import ROOT

EXAMPLE = ROOT / "examples" / "line.dat"


def wenner(count):
    return np.array(
        [[i, i + 3 * a, i + a, i + 2 * a] for a in range(1, count) for i in range(count - 3 * a)]
    )


def positions(count=12, spacing=1.0):
    return np.outer(np.arange(count) * spacing, [1.0, 0, 0])


def line(electrodes=None, **columns):
    """Wenner readings on the electrodes in their order, by default 12 at 1 m."""
    electrodes = positions() if electrodes is None else electrodes
    return rl.ert.Survey(electrodes, wenner(len(electrodes)), **columns)


def parallel_lines(count=8, lines=3, heights=0.0):
    electrodes = np.vstack([positions(count) + np.array([0, y, 0]) for y in range(lines)])
    electrodes[:, 2] = heights
    return rl.ert.Survey(electrodes, np.vstack([wenner(count) + count * i for i in range(lines)]))


def random_appraisal(mesh, *, n_cells=None, method="direct", n_data=9):
    """That of a random Jacobian; with smoothness, some resolution is negative."""
    n_cells = n_cells or mesh.n_cells
    jacobian = np.random.default_rng(0).normal(size=(n_data, n_cells))
    constraints = None if mesh is None else rl.constraints.smoothness(mesh)
    return rl.appraise(rl.Problem(jacobian, 0.5, constraints, mesh), 3.0, method)
