"""Straight-ray tomography between two boreholes, through the singular value decomposition.

The layout, 10 × 10 rays across 11 × 10 cells of 1 m, is that of Thomas Günther's lecture
"Inverse Problems in Geophysics", part 5. The model and the noise are this example's own.
Writes crosshole_rays.png.
"""

import matplotlib.pyplot as plt
import numpy as np

import resolens as rl

grid = rl.Grid(x=np.arange(12.0), z=-np.arange(11.0))
sources, receivers = rl.rays.crosshole(0.0, 11.0, z=-0.5 - np.arange(10))
lengths = rl.rays.path_lengths(grid, sources, receivers)

# Slowness in ms/m: 2,000 m/s, with one slow body and one fast. Times are in ms.
background, error = 0.5, 0.02
x, z = grid.centers.T
slowness = np.full(grid.n_cells, background)
slowness[(abs(x - 4) < 1) & (abs(z + 3) < 1)] = 0.6
slowness[(abs(x - 7) < 1) & (abs(z + 7) < 1)] = 0.4
times = lengths @ slowness + np.random.default_rng(0).normal(0, error, len(sources))

spectrum = rl.gsvd(rl.Problem(lengths, errors=error, mesh=grid))
kept = spectrum.choose_truncation(times, "discrepancy", reference=background)
lam = spectrum.choose_lam(times, "discrepancy", reference=background)
smooth = rl.gsvd(rl.Problem(lengths, error, rl.constraints.smoothness(grid), grid))
smooth_lam = smooth.choose_lam(times, "discrepancy", reference=background)

print(spectrum)
print(f"truncated SVD: {kept} values kept")
print(f"damping:       lam = {lam:.4g}, IC = {spectrum.information_content(lam):.1f}")
print(f"smoothness:    lam = {smooth_lam:.4g}, IC = {smooth.information_content(smooth_lam):.1f}")

figure, axes = plt.subplots(4, 4, figsize=(18, 15), layout="constrained")
models = {
    "true model": slowness,
    "truncated SVD": spectrum.solve(times, truncation=kept, reference=background),
    "damping": spectrum.solve(times, lam, reference=background),
    "smoothness": smooth.solve(times, smooth_lam, reference=background),
}
for ax, (title, model) in zip(axes[0], models.items(), strict=True):
    rl.plot.section(grid, model, ax, vmin=0.4, vmax=0.6, label="slowness (ms/m)").set_title(title)

rl.plot.spectrum(spectrum, lam, axes[1, 0])
rl.plot.picard(spectrum, times, axes[1, 1], reference=background)
rl.plot.l_curve(spectrum, times, "discrepancy", axes[1, 2], reference=background)
rl.plot.information_content(spectrum, lam, axes[1, 3], label="damping")
rl.plot.information_content(smooth, smooth_lam, axes[1, 3], label="smoothness")

rl.plot.section(grid, lengths.sum(axis=0), axes[2, 0], label="m").set_title("coverage")
rl.plot.resolution_column(spectrum, 49, axes[2, 1], truncation=kept)
rl.plot.resolution_matrix(spectrum, axes[2, 2], truncation=kept)
rl.plot.resolution_matrix(spectrum, axes[2, 3], truncation=kept, space="data")

for ax, number in zip(axes[3, :2], (1, 6), strict=True):
    vector = spectrum.model_vectors[:, number - 1]
    rl.plot.section(grid, vector, ax).set_title(f"model vector {number}")
axes[3, 2].imshow(spectrum.data_vectors[:, 5].reshape(10, 10))
axes[3, 2].set(title="data vector 6", xlabel="receiver", ylabel="source")
unseen = (spectrum.model_null_space**2).sum(axis=1)
rl.plot.section(grid, unseen, axes[3, 3]).set_title("share of each cell in the null space")
figure.savefig("crosshole_rays.png", dpi=80)
plt.close(figure)
