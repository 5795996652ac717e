"""Matrices and vectors from files. Nothing is ever unpickled."""

import io
import os
import re
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from resolens import _memory
from resolens._errors import FormatError
from resolens._formats._numbers import check_last_field, shown
from resolens._formats._rows import Rows
from resolens._formats._text import Text, existing
from resolens._types import PathLike
from resolens.io._foreign import as_format_error

_MATLAB_NUMBERS = re.compile(r"double|single|sparse|logical|u?int\d+")
_MARKET_HEADER = re.compile(rb"(?:[ \t\r]*(?:%[^\n]*)?\n)*")
# A letter other than the exponent's, or the sign of an exponent whose letter Fortran dropped.
_NOT_PLAIN = re.compile(rb"[^-+.eE\d\s]|[\d.][-+]")
_WAY_OUT = "save it as .npy, which is mapped instead of loaded"


def read_array(path: PathLike, variable: str | None = None, *, vector: bool = False) -> Any:
    """Read a matrix or a vector. The format is told from the content.

    Parameters
    ----------
    path : path
        A .npy, .npz (also of `scipy.sparse.save_npz`), Matrix Market or .mat file, or a text
        table of numbers. It may end in ``:variable``, as in ``run.mat:J``.
    variable : str, optional
        Which array of a .npz or .mat file to read, if it holds several.
    vector : bool
        Expect a vector, and return a row, a column or a single number as a 1D array.

    Returns
    -------
    numpy.ndarray or scipy.sparse.csr_array
        Sparse if it was stored so. A .npy file is mapped into memory, read-only.
    """
    if variable is None and isinstance(path, str | os.PathLike) and not os.path.exists(path):
        name, _, ending = os.fspath(path).rpartition(":")
        if os.path.isfile(name):
            path, variable = name, ending
    file = existing(path)
    with file.open("rb") as stream:
        start = stream.read(128)
    if start.startswith(b"PK"):
        with as_format_error(file, ".npz file"):
            array = _npz(file, variable)
    elif start.startswith(b"MATLAB") or (file.suffix.lower() == ".mat" and b"\0" in start):
        with as_format_error(file, ".mat file"):
            array = _matlab(file, variable, start)
    elif variable is not None:
        raise FormatError(f"only .npz and .mat files hold named arrays such as {variable!r}", file)
    elif start.startswith(b"\x93NUMPY"):
        with as_format_error(file, ".npy file of numbers"):
            array = np.load(file, mmap_mode="r", allow_pickle=False)
    elif b"%%matrixmarket" in start.lower():
        with as_format_error(file, "Matrix Market file"):
            array = _matrix_market(file)
    elif start.startswith(b"\x80"):
        raise FormatError("this is a pickle, which could run code; save it as .npy or .npz", file)
    else:
        rows = Rows(Text(file))
        rows.skip_words()
        array = rows.rest("rows of numbers").values
    return _checked(file, array, vector)


def _checked(file: Path, array: Any, vector: bool) -> Any:
    if array.dtype.kind not in "biufc":
        raise FormatError(f"the array holds {array.dtype}, not numbers", file)
    if 0 in array.shape or array.ndim > 2:
        raise FormatError(f"the array has shape {array.shape}: no matrix or vector", file)
    if vector and array.ndim == 2 and min(array.shape) > 1:
        raise FormatError(f"a vector is needed, but the array has shape {array.shape}", file)
    if sp.issparse(array):
        _memory.require(16 * max(array.shape), f"a matrix of shape {array.shape}", "check the file")
        with as_format_error(file, "sparse matrix"):
            # Compiled code would follow a damaged index out of the array.
            if hasattr(array, "check_format"):
                array.check_format()
            array = array.toarray() if vector else sp.csr_array(array)
    return array.reshape(-1) if vector else array


def _chosen(file: Path, names: Sequence[str], variable: str | None) -> str:
    listed = ", ".join(map(shown, names[:20])) or "none"
    if variable is None and len(names) != 1:
        raise FormatError(
            f"name the array to read, as in {file.name}:NAME; the file's arrays are: {listed}", file
        )
    if variable is not None and variable not in names:
        raise FormatError(f"there is no array {variable!r}; the file's arrays are: {listed}", file)
    return names[0] if variable is None else variable


def _npz(file: Path, variable: str | None) -> Any:
    with zipfile.ZipFile(file) as archive:
        sizes = {
            member.filename.removesuffix(".npy"): member.file_size
            for member in archive.infolist()
            if member.filename.endswith(".npy")
        }
    if variable is None and {"format", "shape", "data"} <= set(sizes):
        _memory.require(2 * sum(sizes.values()), f"the matrix in {file}", "use fewer cells")
        return sp.load_npz(file)
    name = _chosen(file, list(sizes), variable)
    _memory.require(sizes[name], f"the array in {file}", _WAY_OUT)
    with np.load(file, allow_pickle=False) as arrays:
        return np.asarray(arrays[name])


def _matlab(file: Path, variable: str | None, start: bytes) -> Any:
    if start.startswith(b"MATLAB 7.3"):
        raise FormatError("MATLAB 7.3 files are not read; save it with the option -v7", file)
    with warnings.catch_warnings():
        # SciPy warns of an unreadable variable, and goes on.
        warnings.simplefilter("error", UserWarning)
        found = {
            name: (shape, kind)
            for name, shape, kind in scipy.io.whosmat(os.fspath(file), appendmat=False)
            if _MATLAB_NUMBERS.fullmatch(kind)
        }
        name = _chosen(file, list(found), variable)
        shape, kind = found[name]
        if kind != "sparse":
            _memory.require(8 * np.prod(shape, dtype=float), f"the array in {file}", _WAY_OUT)
        return scipy.io.loadmat(os.fspath(file), appendmat=False, variable_names=[name])[name]


def _matrix_market(file: Path) -> Any:
    _memory.require(5 * file.stat().st_size, f"reading {file}", _WAY_OUT)
    raw = file.read_bytes().removeprefix(b"\xef\xbb\xbf")
    header = _MARKET_HEADER.match(raw)
    assert header is not None
    # SciPy stops at the first character that it does not expect, and would read 1.5D+03 as 1.5.
    body = raw[header.end() :].translate(bytes.maketrans(b"dD", b"ee"))
    if odd := _NOT_PLAIN.search(body):
        line = raw.count(b"\n", 0, header.end() + odd.start()) + 1
        field = body[body.rfind(b"\n", 0, odd.start()) + 1 : odd.end() + 30].partition(b"\n")[0]
        raise FormatError(
            f"{shown(field.decode('latin-1'))} is not a row of finite numbers", file, line
        )
    if not body.endswith(b"\n"):
        text = Text(file)
        last = body[-10_000:].decode().split("\n")[1:]
        fields = [row.split()[-1] for row in last if row.strip()]
        check_last_field(text, fields, len(text.lines))
    content = header[0] + body + b"\n"
    n_rows, n_columns, entries, layout, _, symmetry = scipy.io.mminfo(io.BytesIO(content))
    stored = entries if layout == "coordinate" or symmetry == "general" else entries // 2 - n_rows
    if stored > body.count(b"\n") or min(n_rows, n_columns) < 1:
        raise FormatError(
            f"the file announces {entries} entries, but holds fewer; it is truncated, or the "
            "count is wrong",
            file,
        )
    return scipy.io.mmread(io.BytesIO(content))
