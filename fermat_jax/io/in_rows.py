"""Turning a text table with a variable in each row into a frame with a sample in each."""

import re
from dataclasses import replace

import pandas as pd

from ..tables.cells import Notation
from ..tables.foreign import made_distinct
from .body import Body, variables_of
from .decimals import DecimalMark
from .descriptions import described_by_name, with_unquantified_missing
from .options import ReadOptions

_LIST_OF_IDS = re.compile(r"\d+(;\d+)+")


def has_numbers(body: Body, column: int, notation: Notation) -> bool:
    """Return whether any cell of a column is a number."""
    if column not in body.texts:
        return not body.is_empty(column)
    return any(map(notation.is_number, _distinct(body, column)))


def describing_columns(body: Body, notation: Notation) -> list[int]:
    """Return the columns after the first that describe the variables, by content or by name."""
    is_numeric = any(has_numbers(body, k, notation) for k in range(1, body.layout.width))
    described = described_by_name(body.layout.names or [])
    for column in body.texts.keys() - described - {0}:
        cells = _distinct(body, column)
        is_text = not any(map(notation.is_number, cells)) and any(map(notation.is_text, cells))
        if (is_numeric and is_text) or any(map(_LIST_OF_IDS.fullmatch, cells)):
            described.add(column)
    return sorted(described - {0})


def _distinct(body: Body, column: int) -> list[str]:
    return [cell for cell in pd.unique(body.texts[column]) if isinstance(cell, str)]


def frame_by_sample(
    body: Body,
    columns: list[int],
    decimal: DecimalMark,
    options: ReadOptions,
    only_numbers: bool = False,
) -> pd.DataFrame:
    """Return a row for each of these ``columns``. The body's first column names the variables."""
    labels = body.texts[0].tolist()
    if "" in labels:
        line = body.line(labels.index(""))
        raise ValueError(f"line {line} has no name. Give it one, or remove it.")
    options = replace(options, variables_in_rows=True)
    frame = variables_of(body, columns, made_distinct(labels), decimal, options, only_numbers)
    if (names := body.layout.names) is None:
        return frame
    frame.index = pd.Index([names[k] for k in columns])
    return with_unquantified_missing(frame)
