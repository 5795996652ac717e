"""The appraisal methods, one module each."""

import importlib

from resolens._methods.base import Method

NAMES = ("direct", "gsvd", "lowrank", "probing")


def load(name: str) -> Method:
    """The method of one of `NAMES`."""
    return importlib.import_module(f"{__name__}.{name}").METHOD
