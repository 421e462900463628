"""The table of samples that a command reads, and the flags that name its columns."""

import os
from argparse import Namespace
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ..io.metadata import with_metadata
from ..io.reader import read_file, read_rows
from ..tables.foreign import Annotated, as_annotated, converted
from . import common

_READER_FLAGS = (
    *("variables_in_rows", "header", "index", "separator", "decimal", "encoding"),
    *("missing", "sheet", "layer"),
)


class Samples(NamedTuple):
    """A table as its file has it, with any facts from ``--metadata``."""

    table: pd.DataFrame | Annotated

    def names(self, text: str) -> list[str]:
        """Return the columns that a flag names."""
        annotated = as_annotated(self.table)
        columns = *annotated.frame.columns, *annotated.frame.index.names, *annotated.annotations
        return read_names(text, set(map(str, columns)))

    def levels(self, text: str, column: str) -> list[str]:
        """Return the values of a column that a flag names."""
        annotated = as_annotated(self.table)
        parts = annotated.frame, annotated.annotations
        return read_names(text, {str(v) for part in parts for v in part.get(column, ())})


def read_samples(path: str, options: Namespace) -> Samples:
    categorical = _possible_names(options.categorical)
    facts = [*_possible_names(options.covariates), *common.given(options, "by", "runs").values()]
    flags = common.given(options, *_READER_FLAGS)
    table = converted(read_file(path, categorical=categorical, facts=facts, **flags))
    if options.layer is not None:
        table = replace(as_annotated(table), layer=options.layer)
    if options.metadata:
        annotated = as_annotated(table)
        table = with_metadata(annotated, options.metadata, facts, options.missing, categorical)
    return Samples(table)


def read_names(text: str, known: Collection[str]) -> list[str]:
    """Return names that are given between commas, or in a file with one on each line.

    Text that holds only ``known`` names means those, even if a file has the same name.
    """
    names = _between_commas(text)
    if all(name in known for name in names):
        return names
    if os.path.exists(text) and not os.path.isdir(text):
        return [cells[0] for cells in read_rows(text, "\t")]
    if "," not in text and Path(text).suffix in (".txt", ".csv", ".tsv"):
        raise ValueError(f"{text}: no such file of names.")
    return names


def _possible_names(text: str | None) -> list[str]:
    """Return all that a flag may mean, which the reader needs before any column is known."""
    if text is None:
        return []
    names = _between_commas(text)
    with suppress(ValueError, OSError):  # If it did mean a file, that is reported afterwards.
        names += read_names(text, ())
    return list(dict.fromkeys(names))


def _between_commas(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]
