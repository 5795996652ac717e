"""Calls into other libraries' readers."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from resolens._errors import FormatError, ResolensError


class Bounded:
    """An open file that raises, where a reader would wait forever for what was cut off."""

    def __init__(self, stream: IO[Any]) -> None:
        self._stream, self._empty_reads = stream, 0

    def read(self, size: int = -1) -> Any:
        return self._counted(self._stream.read(size))

    def readline(self) -> Any:
        return self._counted(self._stream.readline())

    def __iter__(self) -> Iterator[Any]:
        return iter(self._stream)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _counted(self, piece: Any) -> Any:
        self._empty_reads = 0 if piece else self._empty_reads + 1
        if self._empty_reads > 100:
            raise EOFError("the file ends too early")
        return piece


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
