"""Converting whatever the user holds in memory to a Table."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from .._runtime.aliases import TableLike
from .._runtime.checks import listed, once_for_all_columns
from .._runtime.columns import Matrix, default_names
from .base import Table
from .cells import Notation, as_levels, typed_column
from .foreign import as_pandas, is_sparse, matrix_of, without_annotations
from .precision import as_floats, lossless_dtype
from .rows import positions
from .text import understood


class NestedCell(TypeError, ValueError):
    """The error for a cell that holds a list or the like. scikit-learn expects a TypeError."""


def as_table(x: TableLike) -> Table:
    """Return an array, a sparse matrix or any library's frame as a :class:`Table`."""
    whole, labelled = as_frame_or_table(x)
    if isinstance(whole, Table):
        return whole
    return replace(_from_frame(whole), labelled=labelled, titles=tuple(whole.columns.names))


def as_columns(x: TableLike) -> TableLike:
    """Return a vector as one column, and anything else as it is."""
    x = without_annotations(as_pandas(x))
    if isinstance(x, Table) or np.ndim(x) != 1:
        return x
    return x.to_frame() if isinstance(x, pd.Series) else np.asarray(x)[:, None]


def as_series(values: TableLike) -> pd.Series:
    """Return a vector as a Series, whose rows have labels only if it came with them."""
    if isinstance(values, pd.Series):
        return values
    keeps_type = isinstance(values, list | tuple | pd.Index | pd.api.extensions.ExtensionArray)
    return pd.Series(values if keeps_type else np.asanyarray(values)).set_axis(
        positions(len(values))
    )


def as_frame_or_table(x: TableLike) -> tuple[pd.DataFrame | Table, bool]:
    """Return a frame of anything that may hold text, or else a Table; and whether it has names.

    The frame's cells are not converted yet, so that columns can first be chosen or set aside.
    """
    if isinstance(x, Table):
        return x, x.labelled
    x = without_annotations(as_pandas(x))
    if isinstance(x, pd.DataFrame):
        _check_shape(x.shape)
        return x, True
    if sparse.issparse(x):
        _check_shape(x.shape)
        return _from_numbers(sparse.csc_array(x)), False
    if np.ma.isMaskedArray(x):
        numbers = np.asarray(x)
        x = np.where(np.ma.getmaskarray(x), np.nan, as_floats(numbers, lossless_dtype([numbers])))
    try:
        array = np.asarray(x)
    except ValueError as error:
        raise ValueError("Expected a table whose rows all have the same length.") from error
    _check_shape(array.shape)
    if array.dtype.kind in "OUSMm":
        return pd.DataFrame(array, positions(len(array)), default_names(array.shape[1])), False
    return _from_numbers(array), False


def as_text(column: pd.Series) -> pd.Series:
    """Return the column as categories: each distinct cell is a level, even a number."""
    return as_levels(column, Notation()).rename(column.name)


def check_unique(names: Sequence[Hashable], kind: str = "column") -> None:
    """Refuse names that repeat, also if they do so only as text, as ``1`` and ``"1"`` do."""
    if len(set(map(str, names))) < len(names):
        repeated = [name for name, count in Counter(map(str, names)).items() if count > 1]
        raise ValueError(f"Duplicate {kind} names: {listed(repeated)}. Rename or drop the copies.")


def side_by_side(x: Table, y: Table) -> Table:
    """Return one table with the columns of ``x`` and then those of ``y``."""
    if x.n != y.n:
        raise ValueError(f"x and y must have the same rows; got {x.n} and {y.n} of them.")
    parts = [x.values, y.values]
    dtype = lossless_dtype([part.data if sparse.issparse(part) else part for part in parts])
    if any(map(sparse.issparse, parts)):
        parts = [sparse.csc_array(part, copy=True) for part in parts]
        for part in parts:
            part.data = as_floats(part.data, dtype)
        values = sparse.hstack(parts, "csc")
    else:
        values = np.concatenate([as_floats(part, dtype) for part in parts], axis=1)
    return Table(
        values,
        names=x.names + y.names,
        labelled=x.labelled or y.labelled,
        levels=x.levels | {x.d + k: levels for k, levels in y.levels.items()},
        unordered=x.unordered | {x.d + k for k in y.unordered},
        titles=x.titles,
    )


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"Expected a 2-D table with samples in rows and variables in columns; got a "
            f"{len(shape)}-D array of shape {shape}. Reshape your data, for example with "
            "np.column_stack([a, b])."
        )
    if not shape[1]:
        raise ValueError(
            f"Expected at least one column: found 0 feature(s) (shape={shape}) while a minimum "
            "of 1 is required."
        )
    if not shape[0]:
        raise ValueError(f"Expected rows of samples, but the table has none: shape {shape}.")


def _from_numbers(values: Matrix) -> Table:
    if values.dtype.kind == "c":
        raise ValueError("Complex data not supported: expected real numbers. Try np.abs(x).")
    if values.dtype.kind == "V" and values.dtype.names:
        raise ValueError("Expected plain numbers, not records. Pass pandas.DataFrame(x).")
    if values.dtype.kind == "V" or values.dtype == np.float16:  # "V" is bfloat16 and its kin.
        values = values.astype(np.float32)
    return Table(values, default_names(values.shape[1]))


@once_for_all_columns()
def _from_frame(frame: pd.DataFrame) -> Table:
    """Return the frame as a Table, with codes in place of its categories."""
    names = list(frame.columns)
    check_unique(names)
    dtypes = set(frame.dtypes)
    if is_sparse(frame):
        return Table(_from_numbers(matrix_of(frame)).values, names, labelled=True)
    if len(dtypes) == 1 and all(isinstance(t, np.dtype) and t.kind in "biuf" for t in dtypes):
        return Table(_from_numbers(frame.to_numpy()).values, names, labelled=True)
    columns, levels, unordered = [], {}, set()
    for k, (name, column) in enumerate(frame.items()):
        column = _typed(name, column)
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = understood(name, column)
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels[k] = np.asarray(column.cat.categories, object)
            if not column.cat.ordered and len(levels[k]) > 2:
                unordered.add(k)
            codes = column.cat.codes.to_numpy()
            columns.append(np.where(codes < 0, np.nan, codes).astype(np.float32))
        elif isinstance(column.dtype, np.dtype):
            columns.append(column.to_numpy())
        else:
            columns.append(_with_nan(column))
    dtype = lossless_dtype(columns)
    values = np.stack([as_floats(column, dtype) for column in columns]).T
    return Table(values, names, labelled=True, levels=levels, unordered=frozenset(unordered))


def _with_nan(column: pd.Series) -> np.ndarray:
    """Return a column of one of pandas' nullable types as floats."""
    observed = np.asarray(column.dropna())
    dtype = lossless_dtype([observed])
    values = np.full(len(column), np.nan, dtype)
    values[column.notna().to_numpy()] = as_floats(observed, dtype)
    return values


def _typed(name: Hashable, column: pd.Series) -> pd.Series:
    """Return the column as numbers or as categories."""
    if column.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: expected real numbers in {name!r}.")
    if column.dtype.kind in "Mm":
        raise ValueError(
            f"Column {name!r} holds dates or times; expected numbers. Make it the index with "
            f"set_index({name!r}), or convert it to numbers."
        )
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "biuf":
        return column
    if pd.api.types.infer_dtype(column) == "floating":
        return pd.Series(column.to_numpy(float, na_value=np.nan), column.index)
    if odd := [cell for cell in column.to_numpy(object) if not isinstance(cell, Hashable)]:
        raise NestedCell(
            f"Column {name!r} holds {odd[0]!r}, but each argument must be a string or a number. "
            "Give each of its entries a column of its own, or leave the column out."
        )
    return typed_column(name, column, Notation())
