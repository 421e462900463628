"""The user's codes for a missing value, matched by value in every format."""

import numpy as np
import pandas as pd

from ..tables.foreign import frame_of, is_sparse, matrix_of


def with_missing(frame: pd.DataFrame, codes: frozenset[str]) -> pd.DataFrame:
    """``codes`` are in lower case. ``-99`` also matches -99.0, whether as text or as a number."""
    if not codes or not frame.size:
        return frame
    numbers = _numbers(pd.Series(list(codes)).str.replace(",", ".")).dropna().to_numpy(float)

    def is_code(values: np.ndarray) -> np.ndarray:
        return np.isin(
            values, numbers.astype(values.dtype) if values.dtype.kind == "f" else numbers
        )

    if is_sparse(frame):
        matrix = matrix_of(frame)
        matrix.data = np.where(is_code(matrix.data), np.nan, matrix.data)
        return frame_of(matrix, frame.index, frame.columns)
    frame = frame.copy(deep=False)
    for k, (_, column) in enumerate(list(frame.items())):
        if column.dtype.kind in "iuf":
            found = is_code(column.to_numpy())
        else:
            text = column.astype(str).str.strip().str.lower()
            found = text.isin(codes).to_numpy() | is_code(_numbers(text).to_numpy(float))
        if found.any():
            exact = column.convert_dtypes() if column.dtype.kind in "iu" else column
            frame.isetitem(k, exact.mask(found))
    return frame


def _numbers(text: pd.Series) -> pd.Series:
    return pd.to_numeric(text.astype(object), errors="coerce")
