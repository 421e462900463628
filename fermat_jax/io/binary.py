"""Reading .npy, Parquet, Stata and HDF5 files with their own libraries, and refusing others."""

import re
from types import SimpleNamespace
from typing import IO, TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from .._runtime.checks import optional_import
from .._runtime.columns import default_names
from .._runtime.memory import require_memory
from ..tables.foreign import GENES, Annotated, as_pandas, made_distinct
from ..tables.precision import EXACT_INTEGERS
from ..tables.text import as_name
from . import tenx
from .descriptions import described_by_name, say_described, with_unquantified_missing
from .labels import check_orientation, is_index, say_set_aside
from .missing import with_missing
from .options import ReadOptions
from .streams import in_memory, require_room

_TO_CSV = "and save the table as CSV."
_BIOM = "this is a BIOM file. Convert it with `biom convert -i FILE -o table.tsv --to-tsv`."
_BY_START = {
    rb"\xd0\xcf\x11\xe0": "old .xls workbooks are not read. Save it as .xlsx or CSV.",
    rb'\s*\{\s*"(id|format|format_url|rows|type|generated_by|matrix_type)"\s*:': _BIOM,
    rb'\s*(\[\s*)?\{\s*"': f"this is JSON. Open it with pandas.read_json, {_TO_CSV}",
    rb"\^(DATABASE|SERIES|DATASET|PLATFORM|SAMPLE) =": (
        "this is a SOFT file of GEO. Download the series matrix instead, or open it with GEOparse, "
        + _TO_CSV
    ),
    rb"\$FL[23]@": f"this is an SPSS file. Open it with pandas.read_spss, {_TO_CSV}",
    rb"RD[XAB][23]\n|X\n\0\0\0": "this is an R file. Load it in R, and save it with write.csv.",
    rb"ARROW1\0": "this is a Feather file. Open it with pandas.read_feather, and pass the frame.",
    rb"\0{12}\xc2\xea\x81\x60": f"this is a SAS file. Open it with pandas.read_sas, {_TO_CSV}",
}
#: By a group that an HDF5 file has.
_BY_GROUP = {
    "observation": _BIOM,
    "row_attrs": "this is a loom file. Open it with anndata.io.read_loom, and save it as .h5ad.",
}

#: Versions from 117 on have a tag. Earlier ones give their number, byte order and type of file.
STATA = re.compile(rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01")

if TYPE_CHECKING:
    import h5py

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"


def refuse_if_known(start: bytes) -> None:
    """Refuse a format that is not read, by its first bytes, with the way to convert it."""
    for pattern, message in _BY_START.items():
        if re.match(pattern, start.removeprefix(b"\xef\xbb\xbf")):
            raise ValueError(message)


def read_npy(stream: IO[bytes], in_rows: bool | None) -> pd.DataFrame:
    """Read a 2-D array, whose variables are numbered, or an array of records."""
    # Given the stream itself, NumPy may go to the file beneath it, which may be compressed.
    array = np.lib.format.read_array(SimpleNamespace(read=stream.read), allow_pickle=False)
    if array.dtype.names:
        return pd.DataFrame(array)
    if array.ndim != 2:
        raise ValueError(f"expected a 2-D array; it has shape {array.shape}.")
    array = array.T if in_rows else array
    return pd.DataFrame(array, columns=default_names(array.shape[1]), copy=False)


def read_parquet(stream: IO[bytes]) -> pd.DataFrame:
    """Read a Parquet file without rounding its long integers."""
    parquet = optional_import("pyarrow.parquet", "Reading Parquet files", "files")
    size = parquet.read_metadata(stream)
    require_room(size.num_rows + 1, size.num_rows * size.num_columns)
    frame = pd.read_parquet(stream)
    # pandas makes floats of integers with missing values, unless asked for its nullable types.
    floats = frame.select_dtypes(float)
    if long := [name for name in floats if floats[name].abs().max() >= EXACT_INTEGERS]:
        frame[long] = pd.read_parquet(stream, dtype_backend="numpy_nullable")[long]
    return frame


def read_stata(stream: IO[bytes], missing: frozenset[str]) -> pd.DataFrame:
    """Read a .dta file. A column whose values all have labels is an unordered category."""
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


def laid_out(frame: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    """Return the frame with labels as its index and samples in rows, by the rules for text."""
    in_rows, index = options.variables_in_rows, options.index
    title = frame.columns[0] if frame.shape[1] else None
    has_index = not isinstance(frame.index, pd.RangeIndex)  # From Parquet.
    if index is None:
        index = not has_index and frame.shape[1] > 1
        index = index and is_index(str(title), frame.iloc[:, 0], in_rows)
    elif frame.index.dtype.kind == "O":  # Saved names are the first column that is meant.
        index = False
    if index:
        frame = frame.set_index(title)
        if not in_rows and not options.expects_labels(title):
            say_set_aside(title, frame.index)
    check_orientation(frame.index.name, in_rows)
    if not in_rows:
        return frame
    names = list(map(str, frame.columns))
    is_number = [dtype.kind in "biuf" for dtype in frame.dtypes]
    worded = {k for k, numeric in enumerate(is_number) if any(is_number) and not numeric}
    say_described(names, described := sorted(worded | described_by_name(names)))
    variables = frame.index if frame.index.is_unique else made_distinct(map(as_name, frame.index))
    frame = frame.drop(columns=frame.columns[described]).set_axis(variables).T
    return with_unquantified_missing(frame)


def read_hdf5(stream: IO[bytes], layer: str | None) -> Annotated | pd.DataFrame:
    """Read an .h5ad file or Cell Ranger's .h5."""
    h5py = optional_import("h5py", "Reading .h5ad and .h5 files", "anndata")
    try:
        with h5py.File(stream, "r") as file:
            _require_room(file)
            groups = [item for item in file.values() if isinstance(item, h5py.Group)]
            counts = [_cell_ranger(group) for group in groups if {"barcodes", "indptr"} <= {*group}]
            advice = next((text for name, text in _BY_GROUP.items() if name in file), None)
            if not (counts or advice or "obs" in file):
                raise ValueError("it has no obs")
        if not (counts or advice):
            data = optional_import("anndata", "Reading .h5ad files", "anndata").read_h5ad(stream)
    except (MemoryError, ImportError):
        raise
    except Exception as error:  # anndata passes on whatever HDF5 and its own checks raise.
        raise ValueError(
            f"this is an HDF5 file but no readable .h5ad or 10x matrix ({error}). Open it with the "
            "tool that wrote it, and pass the AnnData or save it as .h5ad."
        ) from error
    if len(counts) > 1:
        advice = "it holds several genomes. Choose one with scanpy.read_10x_h5, and pass that."
    if advice:
        raise ValueError(advice)
    return tenx.of_one_type(*counts[0], layer) if counts else as_pandas(data, layer)


def _cell_ranger(group: "h5py.Group") -> tuple[sparse.csr_array, list[str], list[str], list[str]]:
    """Return counts by feature and cell, with the symbols, the types and the barcodes."""

    def text(name: str) -> list[str]:
        return [cell.decode() for cell in group[name][()]]

    # Version 2 has only genes.
    symbols = text("features/name" if "features" in group else "gene_names")
    types = text("features/feature_type") if "features" in group else [GENES] * len(symbols)
    parts = tuple(group[name][()] for name in ("data", "indices", "indptr"))
    barcodes = text("barcodes")
    counts = sparse.csc_array(parts, (len(symbols), len(barcodes)))
    counts.check_format()
    return counts.tocsr(), symbols, types, barcodes


def _require_room(file: "h5py.File") -> None:
    sizes: list[int] = []
    file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    way_out = "Open it with anndata.read_h5ad(path, backed='r'), and pass a part of it."
    require_memory(sum(sizes), "Reading this file", way_out)
