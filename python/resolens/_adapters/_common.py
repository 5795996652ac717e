"""What the adapters share."""

from resolens._errors import warn


def comes_from(package: str, value: object) -> bool:
    """Whether the class of `value`, or a base, is the package's. It need not be installed."""
    return any(base.__module__.partition(".")[0] == package for base in type(value).__mro__)


def warn_no_mesh(reason: str) -> None:
    """Say why a problem comes without cells."""
    warn(f"{reason}, so the problem has no mesh, and its appraisal no radius and no section")
