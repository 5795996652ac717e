"""Figures. Each function draws into the matplotlib axes that it is given, or into new ones."""

from resolens.plot._section import section

__all__ = ["section"]
