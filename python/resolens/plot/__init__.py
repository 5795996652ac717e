"""Figures. A function that draws one panel takes matplotlib axes, and returns them."""

from resolens.plot._appraisal import appraisal
from resolens.plot._histogram import histogram
from resolens.plot._inversion import convergence, data_fit, inversion
from resolens.plot._matrices import resolution_column, resolution_matrix
from resolens.plot._pseudosection import pseudosection
from resolens.plot._quantity import quantity
from resolens.plot._section import section
from resolens.plot._spectrum import information_content, l_curve, picard, spectrum

__all__ = [
    "appraisal",
    "convergence",
    "data_fit",
    "histogram",
    "information_content",
    "inversion",
    "l_curve",
    "picard",
    "pseudosection",
    "quantity",
    "resolution_column",
    "resolution_matrix",
    "section",
    "spectrum",
]
