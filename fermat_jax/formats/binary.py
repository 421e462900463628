"""NumPy's .npy, Parquet and Stata's .dta, which their own libraries read."""

import contextlib
import re
from typing import IO

import numpy as np
import pandas as pd

from .._runtime.checks import optional_import
from .._runtime.columns import default_names
from ..tables.precision import EXACT_INTEGERS
from .layout import check_orientation, is_index, say_set_aside
from .streams import in_memory, require_room

#: Versions from 117 on have a tag. Earlier ones give their number, byte order and type of file.
STATA = re.compile(rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01")


def read_npy(stream: IO[bytes], in_rows: bool | None) -> pd.DataFrame:
    array = np.load(stream, allow_pickle=False)
    if array.dtype.names:
        return pd.DataFrame(array)
    if array.ndim != 2:
        raise ValueError(f"expected a 2-D array; it has shape {array.shape}.")
    array = array.T if in_rows else array
    return pd.DataFrame(array, columns=default_names(array.shape[1]), copy=False)


def read_parquet(stream: IO[bytes], in_rows: bool | None, index: bool | None) -> pd.DataFrame:
    parquet = optional_import("pyarrow.parquet", "Reading Parquet files", "files")
    size = parquet.read_metadata(stream)
    require_room(size.num_rows + 1, 2 * size.num_rows * size.num_columns)
    frame = pd.read_parquet(stream)
    # pandas makes floats of integers with missing values, unless asked for its nullable types.
    floats = frame.select_dtypes(float)
    if long := [name for name in floats if floats[name].abs().max() >= EXACT_INTEGERS]:
        frame[long] = pd.read_parquet(stream, dtype_backend="numpy_nullable")[long]
    if index is None:
        unlabelled = isinstance(frame.index, pd.RangeIndex) and frame.shape[1] > 1
        index = unlabelled and is_index(str(frame.columns[0]), frame.iloc[:, 0], in_rows)
    if index:
        frame = frame.set_index(frame.columns[0])
        if not in_rows:
            say_set_aside(frame.index.name, frame.index)
    check_orientation(frame.index.name, in_rows)
    return frame.T if in_rows else frame


def read_stata(stream: IO[bytes]) -> pd.DataFrame:
    """A column whose values all have labels is a category. Stata gives it no order."""

    def read(**options: bool) -> pd.DataFrame:
        stream.seek(0)
        return pd.read_stata(in_memory(stream), **options)

    try:
        frame = read(convert_categoricals=False)
    except MemoryError:
        raise
    except Exception as error:  # pandas passes on whatever unpacking the bytes raises.
        raise ValueError(f"this is no readable Stata file ({error}). Is it cut short?") from error
    with contextlib.suppress(ValueError):  # Labels that repeat make no levels, so the codes stay.
        for name, column in read(order_categoricals=False).select_dtypes("category").items():
            if all(isinstance(level, str) for level in column.cat.categories):
                frame[name] = column
    return frame.replace("", None)
