"""AnnData's .h5ad files, which the anndata package reads."""

from typing import IO

from .._runtime.checks import optional_import
from .._runtime.memory import require_memory
from ..tables.foreign import Annotated, as_pandas

MAGIC = b"\x89HDF\r\n\x1a\n"


def read(stream: IO[bytes], layer: str | None) -> Annotated:
    anndata = optional_import("anndata", "Reading .h5ad files", "anndata")
    try:
        _check(stream)
        data = anndata.read_h5ad(stream)
    except MemoryError:
        raise
    except Exception as error:  # anndata passes on whatever HDF5 and its own checks raise.
        raise ValueError(
            f"this is an HDF5 file but no readable .h5ad ({error}). Open it with the tool that "
            "wrote it, and pass the AnnData or save it as .h5ad."
        ) from error
    return as_pandas(data, layer)


def _check(stream: IO[bytes]) -> None:
    import h5py

    sizes: list[int] = []

    def measure(_: str, item: object) -> None:
        sizes.append(getattr(item, "nbytes", 0))

    with h5py.File(stream, "r") as file:
        if "obs" not in file:
            raise ValueError("it has no obs")
        file.visititems(measure)
    way_out = "Open it with anndata.read_h5ad(path, backed='r'), and pass a part of it."
    require_memory(sum(sizes), "Reading this file", way_out)
