"""Dense algebra on SciPy's BLAS, in tiles: very large symmetric products crash some builds."""

import numpy as np
import scipy.linalg as la

from resolens import _runtime
from resolens._types import Floats, Numbers

_TILE = 4096


def product(left: Numbers, right: Numbers, *, adjoint: bool = False) -> Numbers:
    """left·right, or leftᴴ·right. NumPy's product would wake a second, competing thread pool."""
    if 0 in left.shape or 0 in right.shape:
        shape = left.shape[1 if adjoint else 0], right.shape[1]
        return np.zeros(shape, np.result_type(left, right))
    gemm = la.get_blas_funcs("gemm", (left, right))
    if not adjoint and left.flags.c_contiguous:
        return gemm(1, left.T, right, trans_a=1)
    return gemm(1, left, right, trans_a=2 * adjoint)


def add_gram(target: Numbers, vectors: Numbers, sign: float = 1.0) -> None:
    """Add sign·XᴴX to the upper triangle of `target`."""
    update = la.get_blas_funcs("herk" if vectors.dtype.kind == "c" else "syrk", (vectors,))
    tiles = _runtime.spans(len(target), _TILE)
    for index, tile in enumerate(tiles):
        part = vectors[:, tile]
        corner = target[tile, tile]
        updated = update(sign, part, 1.0, corner, trans=2, overwrite_c=True)
        if updated is not corner:
            corner[...] = updated
        for earlier in tiles[:index]:
            target[earlier, tile] += sign * product(vectors[:, earlier], part, adjoint=True)


def fill_lower(matrix: Numbers) -> Numbers:
    """Complete a Hermitian matrix from its upper triangle, in place."""
    for strip in _runtime.spans(len(matrix), 128):
        corner = np.triu(matrix[strip, strip])
        matrix[strip, strip] = corner + np.triu(corner, 1).conj().T
        matrix[strip.stop :, strip] = matrix[strip, strip.stop :].conj().T
    return matrix


def cholesky(matrix: Numbers) -> tuple[Numbers, float]:
    """U with UᴴU = matrix, in its place, and the condition number after diagonal scaling.

    The matrix is Hermitian and in Fortran order. The condition is infinite if it broke down.
    """
    scales = np.sqrt(np.abs(matrix.diagonal()))
    scales[scales == 0] = 1
    strips = _runtime.spans(len(matrix), 256)
    norm = max(
        (np.einsum("ij,i", np.abs(matrix[:, s]), 1 / scales) / scales[s]).max() for s in strips
    )
    factorise, condition = la.get_lapack_funcs(("potrf", "pocon"), (matrix,))
    for tile in _runtime.spans(len(matrix), _TILE):
        corner, failed = factorise(matrix[tile, tile], overwrite_a=True)
        if failed:
            return matrix, np.inf
        matrix[tile, tile] = corner
        if tile.stop < len(matrix):
            rest = slice(tile.stop, None)
            matrix[rest, tile] = 0
            matrix[tile, rest] = beside = divide(corner, matrix[tile, rest], adjoint=True)
            add_gram(matrix[rest, rest], beside, -1.0)
    matrix /= scales
    reciprocal = condition(matrix, norm)[0]
    matrix *= scales
    return matrix, 1 / reciprocal if reciprocal > 0 else np.inf


def divide(upper: Numbers, block: Numbers, *, adjoint: bool = False) -> Numbers:
    """U⁻¹·block, or U⁻ᴴ·block."""
    if block.size == 0:
        return block.astype(np.result_type(upper, block))
    return la.solve_triangular(upper, block, trans=2 * adjoint, check_finite=False)


def divide_right(block: Numbers, upper: Numbers, *, adjoint: bool = False) -> Numbers:
    """block·U⁻¹, or block·U⁻ᴴ, in the place of a Fortran-ordered block."""
    solve = la.get_blas_funcs("trsm", (upper, block))
    return solve(1, upper, block, side=1, trans_a=2 * adjoint, overwrite_b=True)


def row_dots(left: Numbers, right: Numbers) -> Floats:
    """The real part of diag(left·rightᴴ)."""
    total = np.einsum("ij,ij->i", left.real, right.real)
    if left.dtype.kind == "c" and right.dtype.kind == "c":
        total += np.einsum("ij,ij->i", left.imag, right.imag)
    return total.astype(np.float64, copy=False)
