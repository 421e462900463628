"""Between SciPy's sparse matrices and pandas' frames of sparse columns."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse


def frame_of(matrix: Any, samples: pd.Index, variables: pd.Index) -> pd.DataFrame:
    """A sparse matrix stays sparse, and its absent entries stay zeros."""
    if not sparse.issparse(matrix):
        return pd.DataFrame(np.asarray(matrix), samples, variables, copy=False)
    frame = pd.DataFrame.sparse.from_spmatrix(sparse.csc_array(matrix))
    if frame.shape[1] and not is_sparse(frame):  # pandas 3 reads absent floats as NaN.
        frame = pd.DataFrame({k: _filled_with_0(column.array) for k, column in frame.items()})
    frame.index, frame.columns = samples, variables
    return frame


def _filled_with_0(column: Any) -> Any:
    return pd.arrays.SparseArray(column.sp_values, sparse_index=column.sp_index, fill_value=0)


def is_sparse(frame: pd.DataFrame) -> bool:
    dtypes = set(frame.dtypes)
    return all(isinstance(dtype, pd.SparseDtype) and dtype.fill_value == 0 for dtype in dtypes)


def matrix_of(frame: pd.DataFrame) -> sparse.csc_array:
    """Column by column, which takes a third of the memory of pandas' own conversion."""
    columns = [column.array for _, column in frame.items()]
    values = np.concatenate([column.sp_values for column in columns])
    rows = np.concatenate([column.sp_index.to_int_index().indices for column in columns])
    starts = np.cumsum([0, *(column.npoints for column in columns)])
    starts = starts.astype(np.int32 if len(values) < 2**31 else np.int64)
    return sparse.csc_array((values, rows, starts), frame.shape)
