"""Make line.dat: a synthetic dipole-dipole line over clay, a gravel lens and bedrock."""

import sys
from pathlib import Path

import numpy as np

import resolens as rl

scheme = rl.ert.array("dipole-dipole", n_electrodes=32, spacing=2.0)
grid = rl.Grid(x=np.arange(-4.0, 67.0), z=-np.arange(0.0, 16.5, 0.5))
x, z = grid.centers.T
rho = np.where(z > -7, 40.0, 400.0)
rho[(np.abs(x - 24) < 6) & (np.abs(z + 3) < 1.5)] = 250.0

rhoa = scheme.k * rl.ert.simulate(scheme, grid, rho)
errors = rl.ert.error_model(scheme.k, rhoa, relative_error=0.02)
rhoa *= np.exp(rl.gaussian_noise(np.log1p(errors), seed=1))

survey = rl.ert.Survey(scheme.electrodes, scheme.abmn, rhoa=rhoa.round(2), errors=errors.round(4))
rl.ert.write(survey, sys.argv[1] if len(sys.argv) > 1 else Path(__file__).with_name("line.dat"))
