"""Resolution, information content and uncertainty of inverted images."""

from typing import TYPE_CHECKING

from resolens import _lazy
from resolens._core import __version__
from resolens._appraisal import Appraisal
from resolens._appraise import appraise
from resolens._errors import ConvergenceError, ConvergenceWarning, FormatError, InputError, InputTypeError, ResolensError, ResolensWarning, TooLargeError
from resolens._mesh import Grid, Mesh
from resolens._problem import Problem
from resolens._runtime import runtime, set_kernel

if TYPE_CHECKING:
    from resolens import constraints
    from resolens import ert
    from resolens import io
    from resolens import nonlinear
    from resolens import plot
    from resolens import rays
    from resolens import studies
    from resolens._spectrum import gsvd
    from resolens._spectrum import Spectrum
    from resolens._output.archive import load
    from resolens._iterative import resolution_columns
    from resolens._iterative import resolution_rows
    from resolens._iterative import covariance_columns
    from resolens._iterative import solve
    from resolens._adapters.pygimli import from_pygimli
    from resolens._adapters.simpeg import from_simpeg
else:
    __getattr__, __dir__ = _lazy.exports(__name__, {'constraints': 'resolens.constraints','ert': 'resolens.ert','io': 'resolens.io','nonlinear': 'resolens.nonlinear','plot': 'resolens.plot','rays': 'resolens.rays','studies': 'resolens.studies','gsvd': 'resolens._spectrum','Spectrum': 'resolens._spectrum','load': 'resolens._output.archive','resolution_columns': 'resolens._iterative','resolution_rows': 'resolens._iterative','covariance_columns': 'resolens._iterative','solve': 'resolens._iterative','from_pygimli': 'resolens._adapters.pygimli','from_simpeg': 'resolens._adapters.simpeg',})

__all__ = ['__version__', 'Appraisal', 'appraise', 'ConvergenceError', 'ConvergenceWarning', 'FormatError', 'InputError', 'InputTypeError', 'ResolensError', 'ResolensWarning', 'TooLargeError', 'Grid', 'Mesh', 'Problem', 'runtime', 'set_kernel', 'constraints', 'ert', 'io', 'nonlinear', 'plot', 'rays', 'studies', 'gsvd', 'Spectrum', 'load', 'resolution_columns', 'resolution_rows', 'covariance_columns', 'solve', 'from_pygimli', 'from_simpeg']
