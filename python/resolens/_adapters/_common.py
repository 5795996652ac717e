"""What the adapters share."""

from typing import NoReturn

import numpy as np

from resolens import _checks
from resolens._errors import InputError, warn
from resolens._mesh import Mesh
from resolens._types import Indices


class Zones(Mesh):
    """Parameters that each cover one or more cells of `parts`; `zone` gives each cell's."""

    def __init__(self, parts: Mesh, zone: Indices) -> None:
        self.parts, self.zone = parts, _checks.frozen(zone)
        self._sizes = _checks.frozen(np.bincount(zone, parts.sizes).astype(float))
        moments = [np.bincount(zone, parts.sizes * axis) for axis in parts.centers.T]
        self._centers = _checks.frozen(np.column_stack(moments) / self._sizes[:, None])

    @property
    def nodes(self) -> NoReturn:
        raise InputError(
            "a single-value region covers several cells, so this mesh has no table of nodes and "
            "cells; use mesh.parts with values[mesh.zone]"
        )

    cells = nodes

    def __repr__(self) -> str:
        return f"Zones({self.n_cells} parameters on {self.parts!r})"


def comes_from(package: str, value: object) -> bool:
    """Whether the class of `value`, or a base, is the package's. It need not be installed."""
    return any(base.__module__.partition(".")[0] == package for base in type(value).__mro__)


def warn_no_mesh(reason: str) -> None:
    """Say why a problem comes without cells."""
    warn(f"{reason}, so the problem has no mesh, and its appraisal no radius and no section")
