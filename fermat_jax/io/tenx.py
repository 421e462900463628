"""Cell Ranger's folders: a Matrix Market file, with its features and barcodes beside it."""

import io
import os
import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from .._runtime.checks import listed
from .._runtime.memory import require_memory
from ..tables.foreign import GENES, frame_of, made_distinct, of_type
from . import streams
from .delimited import Delimited

MAGIC = b"%%Matrix"
_MATRIX = re.compile(r"(.*)matrix\.mtx(\.gz)?")
# An entry is held as text, as its value and coordinates, and in the finished columns.
_BYTES_PER_ENTRY = 56


def read(source: streams.Source, layer: str | None) -> pd.DataFrame:
    """Read the counts of one type of feature, ``layer``, from the folder or its matrix file."""
    matrix = _matrix_file(source)
    features = _beside(matrix, "features.tsv", "genes.tsv")
    barcodes = [cells[0] for cells in _beside(matrix, "barcodes.tsv")]
    counts = _counts(matrix, (len(features), len(barcodes)))
    symbols = [next(filter(None, cells[1::-1]), "") for cells in features]
    types = [cells[2] if len(cells) > 2 else GENES for cells in features]
    return of_one_type(counts, symbols, types, barcodes, layer)


def of_one_type(
    counts: sparse.csr_array,
    symbols: list[str],
    types: list[str],
    barcodes: list[str],
    layer: str | None,
) -> pd.DataFrame:
    """Return the features of one type as sparse columns, from counts by feature and cell."""
    kept = of_type(np.array(types, str), layer)
    names = made_distinct(symbols[k] or f"feature {k + 1}" for k in kept)
    return frame_of(counts[kept].T, pd.Index(barcodes), pd.Index(names))


def _matrix_file(source: streams.Source) -> Path:
    if not isinstance(source, str | os.PathLike) or source == "-":
        raise ValueError("a Matrix Market file has its names in other files. Name its folder.")
    path = Path(source).expanduser()
    files = sorted(path.iterdir()) if path.is_dir() else [path]
    found = {match[1]: file for file in files if (match := _MATRIX.fullmatch(file.name))}
    if len(found) > 1:
        names = listed(file.name for file in found.values())
        raise ValueError(f"the folder holds several matrices: {names}. Name one of them.")
    if not found:
        raise ValueError(
            "expected a file with a table, or a 10x folder with matrix.mtx, features.tsv and "
            "barcodes.tsv."
        )
    return found.popitem()[1]


def _beside(matrix: Path, *names: str) -> list[list[str]]:
    """Return the rows of the first of these files. As on GEO, they share the matrix's prefix."""
    prefix = matrix.name.rpartition("matrix.mtx")[0]
    for path in (matrix.with_name(prefix + name + end) for name in names for end in ("", ".gz")):
        if path.exists():
            with ExitStack() as stack:
                data = streams.read_text(streams.open_bytes(path, stack))
            rows = Delimited(data, "\t", is_quoted=False).rows()
            return [[cell.strip('"') for cell in row.cells] for row in rows]
    raise ValueError(f"{prefix}{names[0]} is missing beside {matrix.name}. Put it there.")


def _counts(path: Path, shape: tuple[int, int]) -> sparse.csr_array:
    """Return the matrix, which must have this shape: features by barcodes."""
    from scipy.io import mminfo, mmread

    with ExitStack() as stack:
        text = streams.in_memory(streams.open_bytes(path, stack)).getvalue()
    # SciPy's reader crashes on a NUL, and on a last line with no end.
    if b"\0" in text or not text.endswith(b"\n"):
        raise ValueError(f"{path.name} is damaged or cut short. Download it again.")
    try:
        *declared, entries, layout, _, symmetry = mminfo(io.BytesIO(text))
        if tuple(declared) != shape or (layout, symmetry) != ("coordinate", "general"):
            raise ValueError(
                f"expected the entries of {shape[0]:,} features by {shape[1]:,} barcodes, but it "
                f"is {declared[0]:,} by {declared[1]:,} ({layout}, {symmetry})"
            )
        if entries > (lines := text.count(b"\n")):
            raise ValueError(f"it declares {entries:,} entries in {lines:,} lines")
        require_memory(_BYTES_PER_ENTRY * entries, "This matrix", "Read fewer cells.")
        return sparse.csr_array(mmread(io.BytesIO(text)))
    except MemoryError:
        raise
    except (ValueError, OverflowError, RuntimeError) as error:
        reason = str(error).rstrip(".")
        raise ValueError(
            f"{path.name}: {reason}. Are all three files whole, and of one run?"
        ) from None
