"""Compiled loops over candidates. None of them forms a candidate's row.

A reading's row f is AM − AN − BM + BN of the pole-pole rows. With the posterior covariance H, it
has the *variance* fᵀHf, the *benefit* fᵀHQHf and the *noise* (σ/k)², and would raise the
information content by benefit / (noise + variance).
"""

import math

import numpy as np
from numpy.typing import NDArray

from resolens._jit import compiled
from resolens._types import Floats, Indices

#: A voltage below this share of its four terms is decided by the errors of the positions.
SMALLEST_SIGNAL = 1e-5


@compiled
def scan(
    variances: Floats,
    benefits: Floats,
    pairs: Indices,
    potentials: Floats,
    error_model: tuple[float, float],
    limits: tuple[float, float],
    codes: Indices,
    taken: Indices,
    abmn: Indices,
    found: Floats,
) -> int:
    """For each A, B and M, find the best N. Returns the number of rows that it filled.

    The first two are pair-by-pair tables; `pairs`, `potentials` and `codes` are indexed by two
    electrodes. A is the lowest of the four, which leaves out reciprocals. `taken` holds sorted
    keys. `found` receives variance, benefit and noise. For `limits`, see `Voltages.permitted`.
    """
    (relative, per_k), (max_k, min_signal) = error_model, limits
    count, filled = len(pairs), 0
    own_variance, own_benefit = np.zeros(count), np.zeros(count)
    for a in range(count - 3):
        for b in range(a + 1, count):
            for m in range(a + 1, count):
                if m != b:
                    p, q = pairs[a, m], pairs[b, m]
                    own_variance[m] = variances[p, p] + variances[q, q] - 2 * variances[p, q]
                    own_benefit[m] = benefits[p, p] + benefits[q, q] - 2 * benefits[p, q]
            for m in range(a + 1, count - 1):
                if m == b:
                    continue
                am, bm, best = pairs[a, m], pairs[b, m], -np.inf
                for n in range(m + 1, count):
                    if n == b:
                        continue
                    plus = potentials[a, m] + potentials[b, n]
                    minus = potentials[a, n] + potentials[b, m]
                    signal = abs(plus - minus)
                    if signal <= SMALLEST_SIGNAL * (plus + minus) or signal * max_k < 1:
                        continue
                    an, bn = pairs[a, n], pairs[b, n]
                    x = variances[am, an] - variances[am, bn] - variances[bm, an]
                    x = max(own_variance[m] + own_variance[n] - 2 * (x + variances[bm, bn]), 0.0)
                    y = benefits[am, an] - benefits[am, bn] - benefits[bm, an]
                    y = own_benefit[m] + own_benefit[n] - 2 * (y + benefits[bm, bn])
                    # ln(1 + e) ≥ e/(1 + e/2) spares most candidates the logarithm.
                    error = relative + per_k / signal
                    if y > 0 and y <= best * (x + (signal * error / (1 + error / 2)) ** 2):
                        continue
                    scale = 0.0
                    for i, j in ((a, m), (a, n), (b, m), (b, n)):
                        u = potentials[i, j]
                        scale += u * min(u / potentials[a, b], 1) * min(u / potentials[m, n], 1)
                    if signal < min_signal * scale:
                        continue
                    noise = (signal * math.log1p(error)) ** 2
                    if y <= best * (x + noise):
                        continue
                    key = (codes[a, b] << 32) + codes[m, n]
                    if taken[np.searchsorted(taken, key)] == key:
                        continue
                    best = y / (x + noise)
                    abmn[filled, 0], abmn[filled, 1], abmn[filled, 2], abmn[filled, 3] = a, b, m, n
                    found[0, filled], found[1, filled], found[2, filled] = x, y, noise
                if best > -np.inf:
                    filled += 1
    return filled


@compiled
def follow(
    terms: NDArray[np.uint32],
    figures: Floats,
    first: Floats,
    second: Floats,
    scale: float,
    benefit: float,
    keep: bool,
) -> tuple[int, float]:
    """The best candidate and its gain after H loses scale·uuᵀ. With `keep`, update `figures`.

    `first` and `second` are the pole-pole rows times u and times HQu, and `benefit` is uᵀQu.
    """
    leader, best = -1, -np.inf
    for i in range(len(terms)):
        am, an, bm, bn = terms[i, 0], terms[i, 1], terms[i, 2], terms[i, 3]
        along = first[am] - first[an] - first[bm] + first[bn]
        across = second[am] - second[an] - second[bm] + second[bn]
        step = scale * along
        x = max(figures[0, i] - step * along, 0.0)
        y = figures[1, i] + step * (step * benefit - 2 * across)
        if keep:
            figures[0, i], figures[1, i] = x, y
        if y > best * (x + figures[2, i]):
            leader, best = i, y / (x + figures[2, i])
    return leader, best
