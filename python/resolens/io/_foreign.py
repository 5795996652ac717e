"""Calls into other libraries' readers."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from resolens._errors import FormatError, ResolensError


@contextmanager
def as_format_error(path: Path, kind: str) -> Iterator[None]:
    """Name the file, as a damaged one makes these readers raise nearly anything, or exit."""
    try:
        yield
    except (ResolensError, PermissionError):
        raise
    except (Exception, SystemExit) as error:
        detail = "" if isinstance(error, SystemExit) else " ".join(str(error).split())[:200]
        raise FormatError(
            f"this {kind} cannot be read; it may be damaged or truncated"
            + (f" ({detail})" if detail else ""),
            path,
        ) from error
