"""Columns, rows and regularised solutions by matrix-free block CGLS."""

from resolens._iterative.columns import (
    covariance_columns,
    resolution_columns,
    resolution_rows,
    solve,
)

__all__ = ["covariance_columns", "resolution_columns", "resolution_rows", "solve"]
