"""Published studies, and the comparison of one's own arrays and surveys."""

from typing import TYPE_CHECKING

from resolens import _lazy

if TYPE_CHECKING:
    from resolens.studies._compare import Comparison, compare
    from resolens.studies._eit import EITStudy, eit
    from resolens.studies._information import InformationStudy, information_content
else:
    __getattr__, __dir__ = _lazy.exports(
        __name__,
        {
            "Comparison": "resolens.studies._compare",
            "compare": "resolens.studies._compare",
            "EITStudy": "resolens.studies._eit",
            "eit": "resolens.studies._eit",
            "InformationStudy": "resolens.studies._information",
            "information_content": "resolens.studies._information",
        },
    )

__all__ = [
    "Comparison",
    "EITStudy",
    "InformationStudy",
    "compare",
    "eit",
    "information_content",
]
