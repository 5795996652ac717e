"""Figures. Each function draws into the matplotlib axes that it is given, or into new ones."""

from resolens.plot._matrices import resolution_column, resolution_matrix
from resolens.plot._section import section
from resolens.plot._spectrum import information_content, l_curve, picard, spectrum

__all__ = [
    "information_content",
    "l_curve",
    "picard",
    "resolution_column",
    "resolution_matrix",
    "section",
    "spectrum",
]
