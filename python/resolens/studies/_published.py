"""The figures printed by Günther, Friedel and Spitzer. Percentages are held as fractions."""

from typing import NamedTuple

CREDIT = (
    'Th. Günther, S. Friedel and K. Spitzer, "Estimation of information content and efficiency '
    "for different data sets and inversion schemes using the generalized singular value "
    'decomposition"'
)

#: Table 1: readings, largest k in metres, least and greatest apparent resistivity in Ωm.
#: The paper's table swaps the tags of its last two rows; these are as in its Tables 3 and 4.
DATA_SETS = {
    "c-p": (300, 50.3, 79.3, 143.4),
    "c-p.p": (292, 452.4, 50.0, 211.2),
    "c-p:p": (280, 447.7, 50.0, 210.8),
    "c-p:p+c": (289, 449.2, 50.0, 210.8),
    "c.c-p.p": (284, 2261.9, 41.6, 238.9),
    "c:c-p:p": (265, 1287.1, 41.6, 238.9),
    "c:c-p:p+c": (271, 1319.5, 41.6, 238.9),
    "c-p.p-c": (300, 345.6, 61.1, 181.8),
    "c-p:p-c": (285, 1287.1, 73.1, 167.6),
    "c-p-p-c": (273, 81.7, 63.1, 165.1),
    "c-c-p-p": (273, 245.0, 41.6, 238.9),
    "c-p-c-p": (273, 122.5, 41.9, 281.2),
}
#: The sets that cannot be rebuilt from the paper's text.
UNDEFINED = ("c-p:p+c", "c-p:p-c")

#: Table 2: λ (for "tsvd" the number of singular values), information content and deviation.
SCHEMES = {
    "tsvd": (69, 69.0, 0.179),
    "tikhonov": (39.3, 71.5, 0.165),
    "coverage": (27.7, 70.0, 0.160),
    "smoothness": (58.1, 67.3, 0.185),
}


class Result(NamedTuple):
    """A row of Table 3 or 4."""

    information_content: float
    information_efficiency: float
    deviation: float
    lam: float
    max_error: float


_LOW_NOISE = {
    "c-p": Result(61.7, 0.206, 0.219, 33.64, 0.011),
    "c-p.p": Result(70.8, 0.242, 0.189, 39.63, 0.017),
    "c-p:p": Result(73.4, 0.262, 0.164, 27.35, 0.016),
    "c-p:p+c": Result(72.4, 0.251, 0.187, 37.23, 0.016),
    "c.c-p.p": Result(71.7, 0.252, 0.188, 47.81, 0.050),
    "c:c-p:p": Result(75.3, 0.284, 0.152, 35.11, 0.026),
    "c:c-p:p+c": Result(78.8, 0.291, 0.160, 36.23, 0.026),
    "c-p.p-c": Result(65.6, 0.219, 0.200, 34.70, 0.016),
    "c-p:p-c": Result(81.5, 0.286, 0.154, 29.92, 0.015),
    "c-p-p-c": Result(63.6, 0.233, 0.187, 25.39, 0.011),
    "c-c-p-p": Result(69.2, 0.253, 0.155, 31.97, 0.012),
    "c-p-c-p": Result(64.7, 0.237, 0.207, 52.51, 0.011),
}
_HIGH_NOISE = {
    "c-p": Result(49.3, 0.164, 0.230, 39.63, 0.025),
    "c-p.p": Result(56.9, 0.195, 0.227, 43.70, 0.086),
    "c-p:p": Result(58.6, 0.209, 0.209, 35.25, 0.077),
    "c-p:p+c": Result(60.1, 0.208, 0.222, 34.03, 0.080),
    "c.c-p.p": Result(59.0, 0.208, 0.228, 35.09, 0.420),
    "c:c-p:p": Result(62.8, 0.237, 0.204, 20.56, 0.179),
    "c:c-p:p+c": Result(61.3, 0.226, 0.218, 39.79, 0.184),
    "c-p.p-c": Result(54.0, 0.180, 0.228, 32.35, 0.077),
    "c-p:p-c": Result(64.9, 0.228, 0.183, 22.32, 0.071),
    "c-p-p-c": Result(50.2, 0.184, 0.237, 41.37, 0.029),
    "c-c-p-p": Result(60.7, 0.223, 0.182, 21.89, 0.045),
    "c-p-c-p": Result(56.5, 0.207, 0.223, 41.86, 0.034),
}
RESULTS = {"low": _LOW_NOISE, "high": _HIGH_NOISE}
