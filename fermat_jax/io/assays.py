"""The text files of assays, which have a row for each variable.

They are GEO's series matrix, GenePattern's GCT, QIIME's classic OTU table, Subread's featureCounts,
MaxQuant's protein groups and MZmine's feature lists.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, count
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..tables.cells import Notation
from ..tables.foreign import Annotated
from .body import as_sheet_column, read_body
from .decimals import DecimalMark, check_thousands
from .delimited import Delimited, Row, head, trimmed
from .descriptions import say_described
from .in_rows import describing_columns, frame_by_sample, has_numbers
from .labels import is_summary
from .layout import Layout
from .missing import with_missing
from .options import ReadOptions

#: Reads a format from the text, given the row that marks it.
Reader: TypeAlias = Callable[[Delimited, Row, DecimalMark, ReadOptions], pd.DataFrame | Annotated]

# Beside comments, this many lines of titles may come before the one that marks a format.
_MOST_TITLES = 3
_QUOTE_AROUND_CELL = re.compile(rb'"(?:(?<![^\t\r\n]")|(?<=[\t\n] ")|(?= *(?![^\t\r\n])))')
_GEO_BEGIN = "!series_matrix_table_begin"
_GEO_END = "!series_matrix_table_end"
# In the descriptions of samples, as the format's own tools write it.
_GCT_MISSING = frozenset({"-666"})
_OTU_CORNER = re.compile(r"#\s*(otu|asv|feature)[ _-]?id", re.IGNORECASE)
_FEATURE_COUNTS = ["geneid", "chr", "start", "end", "strand", "length"]
# The first column of MaxQuant's and of MZmine 2's header is one of a set, and it has them all.
_SPECTROMETRY = ({"protein ids", "majority protein ids"}, {"row id", "row m/z"})
_MZMINE_3 = re.compile(r"datafile:.+:(area|height)")


class Assay(NamedTuple):
    """An assay's format as found in a file.

    Attributes:
        read: The format's reader.
        mark: The row that marks the format.
    """

    read: Reader
    mark: Row


def find_assay(rows: Iterable[Row]) -> Assay | None:
    """Return the format that one of a file's first rows marks, if any does."""
    titles = 0
    for row in rows:
        if (read := _reader_for(trimmed(row.cells))) is not None:
            return Assay(read, row)
        titles += not row.cells[0].lstrip().startswith("#")
        if titles > _MOST_TITLES:
            break
    return None


def _reader_for(cells: list[str]) -> Reader | None:
    first = cells[0].lower()
    if first.startswith(("!series_", "!sample_")):
        return _read_geo
    if cells in (["#1.2"], ["#1.3"]):
        return _read_gct
    if [cell.lower() for cell in cells[: len(_FEATURE_COUNTS)]] == _FEATURE_COUNTS:
        return partial(_assay_frame, first_sample=len(_FEATURE_COUNTS))
    if len(cells) > 1 and _OTU_CORNER.fullmatch(first):
        return _assay_frame
    if any(first in marks and marks <= set(map(str.lower, cells)) for marks in _SPECTROMETRY):
        return _assay_frame
    if first == "id" and any(map(_MZMINE_3.fullmatch, cells)):
        return _assay_frame
    return None


def as_written(data: bytes, options: ReadOptions) -> Delimited | None:
    """Return an assay's text if it has tabs as its tool wrote it, and None for any other file.

    Those tools never quote a tab, so that a stray quotation mark should harm only its own cell.
    """
    if not options.allow_assay or options.separator is not None or b"\t" not in data:
        return None
    rows = head(Delimited(data, "\t", is_quoted=False).rows())
    bare = (row._replace(cells=[cell.strip(' "') for cell in row.cells]) for row in rows)
    if find_assay(row for row in bare if any(map(str.strip, row.cells))) is None:
        return None
    return Delimited(_QUOTE_AROUND_CELL.sub(b"", data), "\t", is_quoted=False)


def _next_row(rows: Iterator[Row], expected: str) -> Row:
    if (row := next(rows, None)) is None:
        raise ValueError(f"the file ends before {expected}. Is it cut short?")
    return row._replace(cells=trimmed(row.cells))


def _assay_frame(
    text: Delimited,
    header: Row,
    decimal: DecimalMark,
    options: ReadOptions,
    first_sample: int = 1,
    first: Row | None = None,
) -> pd.DataFrame:
    """Return the table under ``header``, with samples in rows.

    The format's own columns before ``first_sample`` describe the variables. The values start at the
    row ``first``, which by default follows the header.
    """
    rows = text.rows(header.line, header.offset)
    names = _next_row(rows, "its header").cells
    if (first := first or next(rows, None)) is None:
        raise ValueError(f"no values follow the header on line {header.line}.")
    notation = Notation(decimal.mark, options.missing)
    # Empty names stand for any trailing separators.
    padded = names + [""] * (len(first.cells) - len(names)) if not first.cells[-1] else names
    body = read_body(text, Layout(padded, len(padded), first), notation, has_labels=True)
    described = [k for k in describing_columns(body, notation) if k >= first_sample]
    samples = sorted(set(range(first_sample, len(names))) - set(described))
    if not samples or not all(names[k] for k in samples):
        raise ValueError(
            f"line {header.line}: expected a name for each sample. Correct the header."
        )
    # Text can be no sample, so only what might have been one is mentioned.
    say_described(padded, [k for k in described if has_numbers(body, k, notation)])
    if is_summary(body.texts[0][-1]):
        body = body.without_last_row()
    return frame_by_sample(body, samples, decimal, options, only_numbers=True)


def _annotations(
    facts: dict[str, list[str]], samples: pd.Index, decimal: DecimalMark, options: ReadOptions
) -> pd.DataFrame:
    """Return the facts about the samples as a frame. A list may end before the last sample."""
    notation, columns = Notation(decimal.mark, options.missing), {}
    for name, cells in facts.items():
        padded = np.array((cells + [""] * len(samples))[: len(samples)], object)
        if name in options.facts - options.categorical:
            check_thousands([padded], decimal, "\t")
        columns[name] = as_sheet_column(name, padded, notation)
    return pd.DataFrame(columns, range(len(samples))).set_axis(samples)


def _read_gct(text: Delimited, mark: Row, decimal: DecimalMark, options: ReadOptions) -> Annotated:
    """Read GCT 1.2 or 1.3, whose rows that describe the samples become annotations."""
    rows = text.rows(mark.line, mark.offset)
    _next_row(rows, "its version")
    line, _, cells = _next_row(rows, "its sizes")
    sizes = " ".join(cells).split()
    if len(sizes) not in (2, 4) or not all(re.fullmatch(r"[0-9]{1,10}", size) for size in sizes):
        raise ValueError(f"line {line}: expected the numbers of rows and samples of a GCT file.")
    # Version 1.2 has one column that describes the variables, and no rows that describe samples.
    variables, samples, descriptions, fact_rows = [*map(int, sizes), 1, 0][:4]
    header = _next_row(rows, "the names of the samples")
    first_sample = 1 + descriptions
    about = [_next_row(rows, "the descriptions of the samples").cells for _ in range(fact_rows)]
    if (first := next(rows, None)) is None:
        raise ValueError(f"no values follow the header on line {header.line}.")
    frame = _assay_frame(text, header, decimal, options, first_sample, first)
    if frame.shape != (samples, variables):
        raise ValueError(
            f"line {line} declares {variables:,} rows and {samples:,} samples, but the file has "
            f"{frame.shape[1]:,} and {len(frame):,}. If it is whole, correct that line."
        )
    facts = {cells[0]: cells[first_sample:] for cells in about}
    annotations = _annotations(facts, frame.index, decimal, options)
    return Annotated(frame, with_missing(annotations, _GCT_MISSING))


def _read_geo(text: Delimited, mark: Row, decimal: DecimalMark, options: ReadOptions) -> Annotated:
    """Read a series matrix, whose characteristics such as ``tissue: iris`` become annotations."""
    if (end := text.data.rfind(_GEO_END.encode(), mark.offset)) < 0:
        raise ValueError(f"the file ends before {_GEO_END}, so it is cut short. Download it again.")
    text = replace(text, data=text.data[:end].rstrip(b' "'))
    rows = text.rows(mark.line, mark.offset)
    fields: list[list[str]] = []
    while (cells := _next_row(rows, _GEO_BEGIN).cells)[0] != _GEO_BEGIN:
        if cells[0].startswith("!") or not fields:
            fields.append(cells)
        else:  # A line end within a value.
            fields[-1][-1:] = [f"{fields[-1][-1]} {cells[0]}".strip(), *cells[1:]]
    header = _next_row(rows, "the names of the samples")
    if next(rows, None) is None:
        raise ValueError(
            "this series matrix describes its samples but holds no values, as is usual for "
            "sequencing. Read the counts in the series' supplementary files."
        )
    frame = _assay_frame(text, header, decimal, options)
    return Annotated(frame, _annotations(_about_samples(fields), frame.index, decimal, options))


class _Fact(NamedTuple):
    """A fact about the samples of a series matrix, before it has a name of its own.

    Attributes:
        is_geos_own: It is one of GEO's fields, and no characteristic from the submitter.
        name: The field's or characteristic's name.
        channel: ``_ch1`` or ``_ch2`` for a characteristic.
        repeat: How many earlier values of this name the sample has.
    """

    is_geos_own: bool
    name: str
    channel: str = ""
    repeat: int = 0


def _about_samples(fields: list[list[str]]) -> dict[str, list[str]]:
    """Return each fact's value by sample, from the lines above a series matrix's table.

    A characteristic need not be on the same line for every sample, and may be on several.
    """
    facts: dict[_Fact, list[str]] = {}
    for field, *values in (cells for cells in fields if cells[0].startswith("!Sample_")):
        field = field.removeprefix("!Sample_")
        for sample, value in enumerate(values):
            key = _Fact(is_geos_own=True, name=field)
            if field.startswith("characteristics") and ":" in value:
                name, value = (part.strip() for part in value.split(":", 1))
                channel = field.removeprefix("characteristics")
                key = _Fact(is_geos_own=False, name=name, channel=channel)
            while value and any(facts.get(key, [])[sample : sample + 1]):
                key = key._replace(repeat=key.repeat + 1)
            if value:
                column = facts.setdefault(key, [])
                column += [""] * (sample + 1 - len(column))
                column[sample] = value
    names: dict[_Fact, str] = {}
    for key in sorted(facts):  # The submitter's own characteristics choose first.
        other = f"Sample_{key.name}" if key.is_geos_own else key.name + key.channel
        numbered = (f"{key.name}-{k}" for k in count(1))
        choices = numbered if key.repeat else chain([key.name, other], numbered)
        names[key] = next(name for name in choices if name not in names.values())
    return {names[key]: column for key, column in facts.items()}
