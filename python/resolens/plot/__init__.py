"""Figures. A function that draws one panel takes matplotlib axes, and returns them."""

from typing import TYPE_CHECKING

from resolens import _lazy

if TYPE_CHECKING:
    from resolens.plot._appraisal import appraisal
    from resolens.plot._design import design_curve
    from resolens.plot._histogram import histogram
    from resolens.plot._inversion import convergence, data_fit, inversion
    from resolens.plot._matrices import resolution_column, resolution_matrix
    from resolens.plot._pseudosection import pseudosection
    from resolens.plot._quantity import quantity
    from resolens.plot._section import section
    from resolens.plot._spectrum import information_content, l_curve, picard, spectrum
else:
    __getattr__, __dir__ = _lazy.exports(
        __name__,
        {
            "appraisal": "resolens.plot._appraisal",
            "design_curve": "resolens.plot._design",
            "histogram": "resolens.plot._histogram",
            "convergence": "resolens.plot._inversion",
            "data_fit": "resolens.plot._inversion",
            "inversion": "resolens.plot._inversion",
            "resolution_column": "resolens.plot._matrices",
            "resolution_matrix": "resolens.plot._matrices",
            "pseudosection": "resolens.plot._pseudosection",
            "quantity": "resolens.plot._quantity",
            "section": "resolens.plot._section",
            "information_content": "resolens.plot._spectrum",
            "l_curve": "resolens.plot._spectrum",
            "picard": "resolens.plot._spectrum",
            "spectrum": "resolens.plot._spectrum",
        },
    )

__all__ = [
    "appraisal",
    "convergence",
    "data_fit",
    "design_curve",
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
