"""NumPy's .npy, Parquet and Stata's .dta, which their own libraries read."""

import re
from typing import IO

import numpy as np
import pandas as pd

from .._runtime.checks import optional_import
from .._runtime.columns import default_names
from ..tables.foreign import made_distinct
from ..tables.precision import EXACT_INTEGERS
from ..tables.text import as_name
from .descriptions import described_by_name, say_described
from .layout import check_orientation, is_index, say_set_aside
from .missing import with_missing
from .streams import in_memory, require_room
from .text import TextOptions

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


def read_parquet(stream: IO[bytes]) -> pd.DataFrame:
    parquet = optional_import("pyarrow.parquet", "Reading Parquet files", "files")
    size = parquet.read_metadata(stream)
    require_room(size.num_rows + 1, 2 * size.num_rows * size.num_columns)
    frame = pd.read_parquet(stream)
    # pandas makes floats of integers with missing values, unless asked for its nullable types.
    floats = frame.select_dtypes(float)
    if long := [name for name in floats if floats[name].abs().max() >= EXACT_INTEGERS]:
        frame[long] = pd.read_parquet(stream, dtype_backend="numpy_nullable")[long]
    return frame


def read_stata(stream: IO[bytes], missing: frozenset[str]) -> pd.DataFrame:
    """A column whose values all have labels is a category. Stata gives it no order."""
    try:
        with pd.read_stata(in_memory(stream), convert_categoricals=False, iterator=True) as reader:
            frame, label_sets = reader.read(), reader.value_labels()
            # pandas' own conversion refuses a whole file for one repeated label. Only this list
            # says which set a column has; pandas itself writes each under its column's name.
            set_names = getattr(reader, "_lbllist", frame.columns)
    except MemoryError:
        raise
    except Exception as error:  # pandas passes on whatever unpacking the bytes raises.
        raise ValueError(f"this is no readable Stata file ({error}). Is it cut short?") from error
    frame = with_missing(frame.replace("", None), missing)
    for name, set_name in zip(list(frame), set_names, strict=True):
        if labels := label_sets.get(set_name):
            lost = [code for code, label in labels.items() if label.strip().lower() in missing]
            frame[name] = codes = frame[name].mask(frame[name].isin(lost))
            if len(used := sorted(codes.dropna().unique())) and set(used) <= set(labels):
                levels = list(dict.fromkeys(labels[code] for code in used))
                frame[name] = pd.Categorical(codes.astype(object).map(labels), levels)
    return frame


def laid_out(frame: pd.DataFrame, options: TextOptions) -> pd.DataFrame:
    """With its labels as the index and samples in rows, by the rules for a text file."""
    in_rows, title = options.variables_in_rows, frame.columns[0] if frame.shape[1] else None
    index, has_index = options.index, not isinstance(frame.index, pd.RangeIndex)  # From Parquet.
    if index is None:
        index = not has_index and frame.shape[1] > 1
        index = index and is_index(str(title), frame.iloc[:, 0], in_rows)
    elif frame.index.dtype.kind == "O":  # Saved names are the first column that is meant.
        index = False
    if index:
        frame = frame.set_index(title)
        if not in_rows and title not in options.facts:
            say_set_aside(title, frame.index)
    check_orientation(frame.index.name, in_rows)
    if not in_rows:
        return frame
    names, is_number = list(map(str, frame.columns)), [t.kind in "biuf" for t in frame.dtypes]
    worded = {k for k, numeric in enumerate(is_number) if any(is_number) and not numeric}
    say_described(names, described := sorted(worded | described_by_name(names)))
    variables = frame.index if frame.index.is_unique else made_distinct(map(as_name, frame.index))
    return frame.drop(columns=frame.columns[described]).set_axis(variables).T
