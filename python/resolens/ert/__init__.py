"""Resistivity (ERT) and complex-impedance (EIT) surveys."""

from typing import TYPE_CHECKING

from resolens import _lazy
from resolens.ert._survey import Survey

if TYPE_CHECKING:
    from resolens.ert._appraise import appraise
    from resolens.ert._appraise import problem
    from resolens.ert._arrays import array
    from resolens.ert._error_model import error_model
    from resolens._formats import read
    from resolens._formats import write
    from resolens.ert._sensitivity import sensitivity
    from resolens.ert._sensitivity import sensitivity_operator
    from resolens.ert._simulate import simulate
    from resolens.ert._invert import invert
else:
    __getattr__, __dir__ = _lazy.exports(__name__, {'appraise': 'resolens.ert._appraise','problem': 'resolens.ert._appraise','array': 'resolens.ert._arrays','error_model': 'resolens.ert._error_model','read': 'resolens._formats','write': 'resolens._formats','sensitivity': 'resolens.ert._sensitivity','sensitivity_operator': 'resolens.ert._sensitivity','simulate': 'resolens.ert._simulate','invert': 'resolens.ert._invert',})

__all__ = ['Survey', 'appraise', 'problem', 'array', 'error_model', 'read', 'write', 'sensitivity', 'sensitivity_operator', 'simulate', 'invert']
