"""Converting other libraries' tables to pandas frames with their labels, without importing them."""

import re
import sys
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from .._runtime.aliases import TableLike
from .._runtime.checks import listed, note, require_untraced
from .._runtime.columns import Matrix
from .base import Table
from .rows import as_converted, positions

if TYPE_CHECKING:
    import anndata
    import narwhals
    import xarray

GENES = "Gene Expression"


@dataclass(frozen=True)
class Annotated:
    """An Annotated is a table with facts about its samples, which can be covariates.

    Attributes:
        frame: The variables, with a sample in each row.
        annotations: The facts, with the same rows.
        types: Each variable's type of feature, if there are several types.
        layers: The layers of an AnnData that could have been read.
        layer: The one that a command has asked for, and read before it knows its settings.
    """

    frame: pd.DataFrame
    annotations: pd.DataFrame
    types: np.ndarray | None = None
    layers: tuple[str, ...] = ()
    layer: str | None = None

    def joined(self, wanted: Iterable[Hashable]) -> pd.DataFrame:
        """Return the frame with these annotations after its own columns."""
        wanted = list(dict.fromkeys(wanted))
        if lost := [name for name in wanted if name not in self.annotations]:
            raise ValueError(
                f"{listed(lost)} is neither a column nor an annotation of the samples. The "
                f"annotations are: {listed(self.annotations, 20) or 'none'}."
            )
        if taken := [name for name in wanted if name in self.frame]:
            raise ValueError(f"{listed(taken)} names both a column and an annotation. Rename one.")
        if not wanted:
            return self.frame
        return pd.concat([self.frame, self.annotations[wanted].set_axis(self.frame.index)], axis=1)


def without_annotations(x: TableLike) -> TableLike:
    """Return an :class:`Annotated`'s frame, and anything else as it is."""
    return x.frame if isinstance(x, Annotated) else x


def as_annotated(x: pd.DataFrame | Annotated) -> Annotated:
    """Return the frame as an :class:`Annotated`, with no annotations unless it has some."""
    return x if isinstance(x, Annotated) else Annotated(x, x[[]])


def made_distinct(names: Iterable[Hashable]) -> list[Hashable]:
    """Return the names with -1, -2 and so on after those that repeat, and warn of them.

    Several rows of an assay can carry one gene's symbol.
    """
    names = list(names)
    taken = set(names)
    last: dict[Hashable, int] = {}  # By name, the last number that was put after it.
    repeated = []
    for place, name in enumerate(names):
        if name not in last:
            last[name] = 0
            continue
        while names[place] in taken:
            last[name] += 1
            names[place] = f"{name}-{last[name]}"
        taken.add(names[place])
        repeated.append(name)
    if repeated:
        note(
            f"Repeated names of variables were made distinct with -1, -2 and so on: "
            f"{listed(dict.fromkeys(repeated))}."
        )
    return names


def of_type(types: np.ndarray, chosen: str | None) -> np.ndarray:
    """Return the places of the features of the ``chosen`` type, which by default are the genes.

    Antibody and guide counts have depths of their own, and would distort the cells' totals.
    """
    known = list(dict.fromkeys(types.tolist()))
    kept = chosen or (GENES if GENES in known or not known else known[0])
    if kept not in known:
        raise ValueError(f"no feature is of the type {kept!r}. Choose layer= from {listed(known)}.")
    if chosen is None and (others := [name for name in known if name != kept]):
        note(f"Read only the features of type {kept!r}. Choose {listed(others)} with layer=.")
    return np.flatnonzero(types == kept)


def as_pandas(x: TableLike, layer: str | None = None) -> TableLike:
    """Return another library's table as a frame, a Series or an :class:`Annotated`.

    Anything else, such as an array, stays as it is.
    """
    if _is_from(x, "anndata", "AnnData"):
        return _from_anndata(x, layer)
    require_no_layer(layer)
    require_untraced(x, "Use fj.copula.mi_matrix, which can.")
    if isinstance(x, Table | Annotated | np.ndarray | pd.DataFrame | pd.Series | list | tuple):
        return x
    if isinstance(x, str | None):  # No other library need be imported for a name, or for nothing.
        return x
    if _is_from(x, "xarray", "Dataset") or _is_from(x, "xarray", "DataArray"):
        return _from_xarray(x)
    return x if sparse.issparse(x) else converted(_through_narwhals(x))


def converted(x: TableLike) -> TableLike:
    """Return a frame made from a file or another library, less labels that only count its rows."""
    if isinstance(x, Annotated):
        return replace(x, frame=as_converted(x.frame))
    return as_converted(x) if isinstance(x, pd.DataFrame | pd.Series) else x


def require_no_layer(layer: str | None) -> None:
    """Refuse ``layer`` for an input that has no layers."""
    if layer is not None:
        raise ValueError(
            f"The layer {layer!r} was asked for, but only AnnData, .h5ad files and 10x folders "
            "have layers. Leave layer= out."
        )


def _is_from(x: TableLike, library: str, kind: str) -> bool:
    """Return whether ``x`` is of a library's class, without importing the library."""
    return isinstance(x, getattr(sys.modules.get(library), kind, ()))


def _from_anndata(data: "anndata.AnnData", layer: str | None) -> Annotated:
    """Return a layer, ``raw`` or one type of feature, with ``obs`` as its annotations."""
    layers = [name for name in data.layers if name is not None]
    known = list(layers) if data.X is None else ["X", *layers]
    if data.raw is not None:
        known.append("raw")
    source = data.raw if layer == "raw" and layer not in layers and data.raw is not None else data
    about = _in_memory(source.var)
    types = about["feature_types"].to_numpy(str) if "feature_types" in about else np.empty(0, str)
    if layer not in known and layer in types.tolist():
        return _from_anndata(data[:, of_type(types, layer)], None)
    if (layer or "X") not in known:
        raise ValueError(
            f"This AnnData has no layer {layer or 'X'!r}. Choose one with layer= from: "
            f"{listed(known) or 'none'}."
        )
    matrix = _in_memory(data.layers[layer] if layer in layers else source.X)
    frame = frame_of(matrix, data.obs_names, pd.Index(made_distinct(source.var_names)))
    return Annotated(
        frame,
        annotations=_in_memory(data.obs),
        types=types if len(set(types)) > 1 else None,
        layers=tuple(known),
    )


def _in_memory(part: TableLike) -> TableLike:
    """Return a part of an AnnData in memory. It may be on disk, or a Dask array."""
    for load in () if isinstance(part, pd.DataFrame) else ("to_memory", "compute"):
        part = getattr(part, load)() if hasattr(part, load) else part
    return part


def _from_xarray(x: TableLike) -> TableLike:
    """Return a Dataset or DataArray as a table. A dimension with no coordinate has no labels."""
    table = _from_dataset(x) if _is_from(x, "xarray", "Dataset") else _from_data_array(x)
    frame = without_annotations(table)
    if isinstance(frame, pd.DataFrame | pd.Series) and frame.index.name not in x.coords:
        frame.index = positions(len(frame))
    return table


def _from_data_array(array: "xarray.DataArray") -> TableLike:
    """Return the array as a table, with further coordinates along the samples as annotations."""
    if array.ndim == 1:
        return array.to_series()
    if array.ndim != 2 or array.dims[1] not in array.coords:
        return array.to_numpy()
    return Annotated(array.to_pandas(), _coordinates(array, array.dims[0]))


def _from_dataset(dataset: "xarray.Dataset") -> TableLike:
    if len(dataset.data_vars) == 1 and (only := next(iter(dataset.values()))).ndim == 2:
        return _from_data_array(only)
    if len(dataset.sizes) != 1:
        raise ValueError(
            f"Expected a Dataset along one dimension, the samples; it has {listed(dataset.sizes)}. "
            "Pass one 2-D variable of it, or stack its dimensions."
        )
    return Annotated(
        dataset.to_dataframe()[list(dataset.data_vars)], _coordinates(dataset, *dataset.sizes)
    )


def _coordinates(labelled: "xarray.DataArray | xarray.Dataset", samples: Hashable) -> pd.DataFrame:
    along = {name: c.to_numpy() for name, c in labelled.coords.items() if c.dims == (samples,)}
    return pd.DataFrame(along, range(labelled.sizes[samples]))


def _through_narwhals(x: TableLike) -> TableLike:
    """Return a frame or series that narwhals knows as pandas', and anything else as it is."""
    import narwhals.stable.v2 as nw

    table = nw.from_native(x, pass_through=True, allow_series=True)
    if table is x and hasattr(x, "__arrow_c_stream__"):  # Such as one of Arrow's record batches.
        table = nw.from_arrow(x, backend="pyarrow")
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    if isinstance(table, nw.DataFrame):
        frame = pd.DataFrame({column.name: _series(column) for column in table.iter_columns()})
        # Arrow keeps the index of a pandas frame as columns.
        about = (x.schema.pandas_metadata or {}) if _is_from(x, "pyarrow", "Table") else {}
        index = [
            name
            for name in frame
            if name in about.get("index_columns", ()) or re.fullmatch(r"__index_level_\d+__", name)
        ]
        return frame.set_index(index) if index else frame
    return _series(table) if isinstance(table, nw.Series) else x


def _series(column: "narwhals.Series") -> pd.Series:
    """Return the column as pandas'. Unlike ``to_pandas``, this needs no Arrow and is exact."""
    import narwhals.stable.v2 as nw

    if column.dtype in (nw.Enum, nw.Categorical):
        order = None
        if isinstance(column.dtype, nw.Enum):
            order = list(column.dtype.categories)
        # Polars' Categorical is in the order of first appearance, which means nothing.
        elif not column.implementation.is_polars() and nw.is_ordered_categorical(column):
            order = column.cat.get_categories().to_list()
        values = pd.Categorical(column.to_list(), order, ordered=order is not None)
    elif column.dtype.is_integer() and (column.null_count() or "128" in str(column.dtype)):
        values = np.array(column.to_list(), object)
    else:
        values = column.to_numpy()
    return pd.Series(values, name=column.name)


def frame_of(matrix: Matrix, samples: pd.Index, variables: pd.Index) -> pd.DataFrame:
    """Return the matrix as a frame. A sparse one stays sparse, with zeros for absent entries."""
    if not sparse.issparse(matrix):
        return pd.DataFrame(np.asarray(matrix), samples, variables, copy=False)
    frame = pd.DataFrame.sparse.from_spmatrix(sparse.csc_array(matrix))
    if frame.shape[1] and not is_sparse(frame):  # pandas 3 reads absent floats as NaN.
        frame = pd.DataFrame({k: _filled_with_0(column.array) for k, column in frame.items()})
    frame.index, frame.columns = samples, variables
    return frame


def _filled_with_0(column: pd.arrays.SparseArray) -> pd.arrays.SparseArray:
    return pd.arrays.SparseArray(column.sp_values, sparse_index=column.sp_index, fill_value=0)


def is_sparse(frame: pd.DataFrame) -> bool:
    """Return whether every column is sparse, with zeros for its absent entries."""
    dtypes = set(frame.dtypes)
    return all(isinstance(dtype, pd.SparseDtype) and dtype.fill_value == 0 for dtype in dtypes)


def matrix_of(frame: pd.DataFrame) -> sparse.csc_array:
    """Return a sparse frame as a matrix, in a third of the memory that pandas would take."""
    columns = [column.array for _, column in frame.items()]
    values = np.concatenate([column.sp_values for column in columns])
    rows = np.concatenate([column.sp_index.to_int_index().indices for column in columns])
    starts = np.cumsum([0, *(column.npoints for column in columns)])
    starts = starts.astype(np.int32 if len(values) < 2**31 else np.int64)
    return sparse.csc_array((values, rows, starts), frame.shape)
