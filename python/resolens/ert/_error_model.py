"""Reading errors from a relative part and the smallest voltage that an instrument resolves."""

import numpy as np
from numpy.typing import ArrayLike

from resolens import _checks
from resolens._errors import InputError
from resolens._types import Floats

DEFAULT_RELATIVE_ERROR = 0.03
DEFAULT_MIN_VOLTAGE = 1e-4
DEFAULT_CURRENT = 0.1
DEFAULT_RESISTIVITY = 100.0


def error_model(
    k: ArrayLike,
    rhoa: ArrayLike = DEFAULT_RESISTIVITY,
    *,
    relative_error: float = DEFAULT_RELATIVE_ERROR,
    min_voltage: float = DEFAULT_MIN_VOLTAGE,
    current: ArrayLike = DEFAULT_CURRENT,
) -> Floats:
    """The relative error ε + |k|·U_min/(I·|ρₐ|) of each reading.

    `k` is in metres, `rhoa` in Ωm, `min_voltage` in volts and `current` in amperes.
    ``np.log1p`` of the result is the error of ln ρₐ.
    """
    factors = np.atleast_1d(_checks.real("k", k))
    product = np.ones(len(factors))
    for name, values in (("rhoa", rhoa), ("current", current)):
        given = _checks.one_each(name, _checks.real(name, values), len(factors), "reading")
        if not given.all():
            raise InputError(f"{name} is zero for reading {np.abs(given).argmin()}")
        product *= np.abs(given)
    relative = _checks.positive("relative_error", relative_error, or_zero=True)
    voltage = _checks.positive("min_voltage", min_voltage, or_zero=True)
    if relative == 0 and voltage == 0:
        raise InputError(
            "relative_error and min_voltage are both zero, but errors must be positive"
        )
    return relative + np.abs(factors) * voltage / product
