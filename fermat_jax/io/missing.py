"""The words and codes that mark a missing value."""

import numpy as np
import pandas as pd

from ..tables.foreign import frame_of, is_sparse, matrix_of

#: In lower case. They match in any case.
MISSING_WORDS = frozenset({"", "na", "nan", "n/a", "#n/a", "null", "<na>"})


def with_missing(frame: pd.DataFrame, codes: frozenset[str]) -> pd.DataFrame:
    """Return the frame with a missing value in place of each of the user's ``codes``.

    They are in lower case. ``-99`` also matches -99.0, whether as text or as a number.
    """
    if not codes or not frame.size:
        return frame
    numbers = _numbers(pd.Series(list(codes)).str.replace(",", ".")).dropna().to_numpy(float)

    def is_code(values: np.ndarray) -> np.ndarray:
        is_float = values.dtype.kind == "f"
        return np.isin(values, numbers.astype(values.dtype) if is_float else numbers)

    if is_sparse(frame):
        matrix = matrix_of(frame)
        matrix.data = np.where(is_code(matrix.data), np.nan, matrix.data)
        return frame_of(matrix, frame.index, frame.columns)
    if set(frame.dtypes) == {np.dtype(float)}:
        return frame.mask(is_code(frame.to_numpy()))
    frame = frame.copy(deep=False)
    for k, (_, column) in enumerate(list(frame.items())):
        if column.dtype.kind in "iuf":
            is_missing = is_code(column.to_numpy())
        else:
            text = column.astype(str).str.strip().str.lower()
            is_missing = text.isin(codes).to_numpy() | is_code(_numbers(text).to_numpy(float))
        if is_missing.any():
            exact = column.convert_dtypes() if column.dtype.kind in "iu" else column
            frame.isetitem(k, exact.mask(is_missing))
    return frame


def _numbers(text: pd.Series) -> pd.Series:
    return pd.to_numeric(text.astype(object), errors="coerce")
