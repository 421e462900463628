"""HDF5 files: AnnData's .h5ad, which anndata reads, and Cell Ranger's .h5."""

from typing import IO, TYPE_CHECKING

import pandas as pd
from scipy import sparse

from .._runtime.checks import optional_import
from .._runtime.memory import require_memory
from ..tables.foreign import GENES, Annotated, as_pandas
from . import tenx, unread

if TYPE_CHECKING:
    import h5py

MAGIC = b"\x89HDF\r\n\x1a\n"


def read(stream: IO[bytes], layer: str | None) -> Annotated | pd.DataFrame:
    h5py = optional_import("h5py", "Reading .h5ad and .h5 files", "anndata")
    try:
        with h5py.File(stream, "r") as file:
            _require_room(file)
            groups = [item for item in file.values() if isinstance(item, h5py.Group)]
            counts = [_cell_ranger(group) for group in groups if {"barcodes", "indptr"} <= {*group}]
            advice = next((text for name, text in unread.BY_GROUP.items() if name in file), None)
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
    """Counts by feature and cell, with symbols, types and barcodes. Version 2 has only genes."""

    def text(name: str) -> list[str]:
        return [cell.decode() for cell in group[name][()]]

    symbols = text("features/name" if "features" in group else "gene_names")
    types = text("features/feature_type") if "features" in group else [GENES] * len(symbols)
    parts, barcodes = (
        tuple(group[name][()] for name in ("data", "indices", "indptr")),
        text("barcodes"),
    )
    counts = sparse.csc_array(parts, (len(symbols), len(barcodes)))
    counts.check_format()
    return counts.tocsr(), symbols, types, barcodes


def _require_room(file: "h5py.File") -> None:
    sizes: list[int] = []
    file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    way_out = "Open it with anndata.read_h5ad(path, backed='r'), and pass a part of it."
    require_memory(sum(sizes), "Reading this file", way_out)
