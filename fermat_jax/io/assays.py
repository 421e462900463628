"""The files of assays, which have a row for each variable.

They are GEO's series matrix, GenePattern's GCT, QIIME's classic OTU table with its metadata,
Subread's featureCounts, MaxQuant's protein groups and MZmine's feature lists.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, count
from typing import NamedTuple, TypeAlias

import pandas as pd

from .._runtime.checks import listed
from ..tables.convert import check_unique
from ..tables.foreign import Annotated, made_distinct
from ..tables.text import as_name
from .cells import MISSING_WORDS, CellReader, with_missing
from .delimited import Row, take_sample
from .descriptions import describing_columns, say_described
from .layout import Layout
from .parsing import Cells, ends_in_summary

#: The table, from the rows that begin with the one that marks its format.
Reader: TypeAlias = Callable[[Iterator[Row], CellReader], pd.DataFrame | Annotated]

_BEGIN, _END = "!series_matrix_table_begin", "!series_matrix_table_end"

# In the descriptions of samples, as the format's own tools write it.
_NULL = frozenset({"-666"})

_CORNER = re.compile(r"#\s*(otu|asv|feature)[ _-]?id", re.IGNORECASE)
_SAMPLES_CORNER = re.compile(r"#sample ?id", re.IGNORECASE)
# Titles and comments.
_MOST_LINES_ABOVE = 20
# The words for a missing value under each scheme of ``#q2:missing``, beside an empty cell.
_MISSING = {
    "blank": set(),
    "no-missing": set(),
    "INSDC:missing": {
        "not applicable",
        "missing",
        "not collected",
        "not provided",
        "restricted access",
    },
}

_FIXED = ["geneid", "chr", "start", "end", "strand", "length"]

_MARKS = ({"protein ids", "majority protein ids"}, {"row id", "row m/z"})


def tab_rows(lines: Iterable[str]) -> Iterator[Row]:
    """Their tools never quote a tab, so a stray quotation mark harms only its own cell."""
    for number, line in enumerate(lines, 1):
        if line.strip():
            cells = line.rstrip("\n").split("\t")
            yield number, [cell.strip().strip('"') for cell in cells] if '"' in line else cells


def trimmed(cells: list[str]) -> list[str]:
    """Without spaces around the cells, and without the empty ones that a spreadsheet appends."""
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def next_row(rows: Iterator[Row], expected: str) -> Row:
    if (row := next(rows, None)) is None:
        raise ValueError(f"the file ends before {expected}. Is it cut short?")
    return row[0], trimmed(row[1])


def assay_frame(header: Row, rows: Iterator[Row], read: CellReader, start: int) -> pd.DataFrame:
    """Samples in rows. The format's own columns before ``start`` describe the variables."""
    (line, names), body = header, take_sample(rows, lambda row: len(row[1]))
    further = [k for k in describing_columns(names, body, read) if start <= k < len(names)]
    samples = [name for k, name in enumerate(names) if k >= start and k not in further]
    if not samples or "" in samples:
        raise ValueError(f"line {line}: expected a name for each sample. Correct the header.")
    # Text can be no sample, so only what might have been one is mentioned.
    numbered = [k for k in further if any(read.is_number(c[k]) for _, c in body if k < len(c))]
    say_described(names, numbered)
    layout = Layout(names, len(names), 0)
    cells = Cells(chain(body, rows), layout, read, [*range(1, start), *further])
    if not cells.first_column:
        raise ValueError(f"no values follow the header on line {line}.")
    if "" in cells.first_column:
        unnamed = cells.lines[cells.first_column.index("")]
        raise ValueError(f"line {unnamed} has no name. Give it one, or remove it.")
    variables, columns = made_distinct(cells.first_column), slice(1, 1 + len(samples))
    frame = cells.frame(columns, variables, True, only_numbers=True).set_axis(pd.Index(samples))
    return frame.iloc[:, :-1] if ends_in_summary(cells) else frame


def annotations_of(
    values: dict[str, list[str]], samples: pd.Index, read: CellReader
) -> pd.DataFrame:
    """Each is numbers if all its cells are, and otherwise text."""

    def typed(cells: list[str]) -> Sequence[float | str | None]:
        if any(map(read.is_word, cells)):
            return [None if cell.lower() in read.missing else cell for cell in cells]
        return list(map(read, cells))

    padded = {name: (cells + [""] * len(samples))[: len(samples)] for name, cells in values.items()}
    return pd.DataFrame({name: typed(cells) for name, cells in padded.items()}, samples)


class _Key(NamedTuple):
    is_geos_own: bool
    name: str
    channel: str
    repeat: int


def _starts_geo(cells: list[str]) -> bool:
    return cells[0].lower().startswith(("!series_", "!sample_"))


def _read_geo(rows: Iterator[Row], cell: CellReader) -> Annotated:
    """The samples' characteristics, such as ``tissue: iris``, become annotations."""
    fields: list[list[str]] = []
    while (cells := next_row(rows, _BEGIN)[1] or [""])[0] != _BEGIN:
        if cells[0].startswith("!") or not fields:
            fields.append(cells)
        else:  # A line end within a value.
            fields[-1][-1:] = [f"{fields[-1][-1]} {cells[0]}".strip(), *cells[1:]]
    header, body = next_row(rows, "the names of the samples"), _until_the_end(rows)
    if (first := next(body, None)) is None:
        raise ValueError(
            "this series matrix describes its samples but holds no values, as is usual for "
            "sequencing. Read the counts in the series' supplementary files."
        )
    frame = assay_frame(header, chain([first], body), cell, 1)
    return Annotated(frame, annotations_of(_about_samples(fields), frame.index, cell))


def _about_samples(fields: list[list[str]]) -> dict[str, list[str]]:
    """A characteristic need not be on the same line for every sample, and may be on several."""
    found: dict[_Key, list[str]] = {}
    for field, *values in (cells for cells in fields if cells[0].startswith("!Sample_")):
        field = field.removeprefix("!Sample_")
        for sample, value in enumerate(values):
            key = _Key(True, field, "", 0)
            if field.startswith("characteristics") and ":" in value:
                name, value = (part.strip() for part in value.split(":", 1))
                key = _Key(False, name, field.removeprefix("characteristics"), 0)
            while value and any(found.get(key, [])[sample : sample + 1]):
                key = key._replace(repeat=key.repeat + 1)
            if value:
                column = found.setdefault(key, [])
                column += [""] * (sample + 1 - len(column))
                column[sample] = value
    names: dict[_Key, str] = {}
    for key in sorted(found):  # The submitter's own characteristics choose first.
        other = f"Sample_{key.name}" if key.is_geos_own else key.name + key.channel
        numbered = (f"{key.name}-{k}" for k in count(1))
        choices = numbered if key.repeat else chain([key.name, other], numbered)
        names[key] = next(name for name in choices if name not in names.values())
    return {names[key]: column for key, column in found.items()}


def _until_the_end(rows: Iterator[Row]) -> Iterator[Row]:
    for row in rows:
        if row[1][0].strip() == _END:
            return
        yield row
    raise ValueError(f"the file ends before {_END}, so it is cut short. Download it again.")


def _starts_gct(cells: list[str]) -> bool:
    return cells in (["#1.2"], ["#1.3"])


def _read_gct(rows: Iterator[Row], cell: CellReader) -> Annotated:
    next_row(rows, "its version")
    line, cells = next_row(rows, "its sizes")
    sizes = " ".join(cells).split()
    if len(sizes) not in (2, 4) or not all(re.fullmatch(r"[0-9]{1,10}", size) for size in sizes):
        raise ValueError(f"line {line}: expected the numbers of rows and samples of a GCT file.")
    # Version 1.2 has one column that describes the variables, and no rows that describe samples.
    variables, samples, descriptions, facts = [*map(int, sizes), 1, 0][:4]
    header, start = next_row(rows, "the names of the samples"), 1 + descriptions
    about = [next_row(rows, "the descriptions of the samples")[1] for _ in range(facts)]
    frame = assay_frame(header, rows, cell, min(start, len(header[1])))
    if frame.shape != (samples, variables):
        raise ValueError(
            f"line {line} declares {variables:,} rows and {samples:,} samples, but the file has "
            f"{frame.shape[1]:,} and {len(frame):,}. If it is whole, correct that line."
        )
    values = {cells[0]: cells[start:] for cells in about if cells}
    return Annotated(frame, with_missing(annotations_of(values, frame.index, cell), _NULL))


def _starts_qiime(cells: list[str]) -> bool:
    return len(cells) > 1 and bool(_CORNER.fullmatch(cells[0]))


def metadata_start(sample: list[Row]) -> int | None:
    """The place of the header, if these are the first rows of a file of sample metadata."""
    firsts = [cells[0].strip() for _, cells in sample[:_MOST_LINES_ABOVE]]
    for place, first in enumerate(firsts):
        if _SAMPLES_CORNER.fullmatch(first):
            return place
        if first.startswith("#q2:"):
            return next((k for k in reversed(range(place)) if firsts[k][:1] != "#"), None)
    return None


def read_metadata(rows: Iterator[Row], cell: CellReader) -> pd.DataFrame:
    """A row for each sample. Any other line that starts with # is a declaration or a comment."""
    names, declared, body = next_row(rows, "its header")[1], {}, []
    check_unique(names)
    for line, cells in rows:
        cells = trimmed(cells)
        padded = cells + [""] * (len(names) - len(cells))
        if cells[0].startswith("#"):
            declared[cells[0]] = padded
        elif len(cells) > len(names):
            raise ValueError(f"line {line} has more fields than the header. Correct or remove it.")
        else:
            body.append(padded)
    types, schemes = (declared.get(f"#q2:{key}", [""] * len(names)) for key in ("types", "missing"))
    columns = {
        names[k]: _column(names[k], [row[k] for row in body], types[k].lower(), schemes[k], cell)
        for k in range(1, len(names))
    }
    samples = pd.Index([row[0] for row in body], name=names[0].removeprefix("#"))
    return pd.DataFrame(columns, range(len(body))).set_axis(samples)


def _column(name: str, cells: list[str], kind: str, scheme: str, read: CellReader) -> pd.Series:
    if kind not in ("", "categorical", "numeric") or (scheme and scheme not in _MISSING):
        raise ValueError(
            f"{name!r} is declared as {listed(filter(None, [kind, scheme]))}. #q2:types takes "
            f"'categorical' or 'numeric', and #q2:missing takes {listed(_MISSING)}."
        )
    # Among declared categories NA is a level, as for North America.
    usual = read.missing - MISSING_WORDS | {""} if kind == "categorical" else read.missing
    read = replace(read, missing=frozenset(usual | _MISSING.get(scheme, set())))
    values = list(map(read, cells))
    if kind == "categorical" or name in read.categorical:
        known = [None if cell.lower() in read.missing else cell for cell in cells]
        return pd.Series(pd.Categorical(known))
    if not any(isinstance(value, str) for value in values):
        return pd.Series(values)
    # As in any frame, a word among numbers is refused once the column is used.
    return pd.Series([as_name(value) if value == value else None for value in values], dtype=object)


def _starts_feature_counts(cells: list[str]) -> bool:
    return [cell.lower() for cell in cells[: len(_FIXED)]] == _FIXED


def _starts_spectrometry(cells: list[str]) -> bool:
    names = [cell.lower() for cell in cells]
    return any(names[0] in marks and marks <= set(names) for marks in _MARKS)


def _read_plain(start: int, rows: Iterator[Row], cell: CellReader) -> pd.DataFrame:
    return assay_frame(next_row(rows, "its header"), rows, cell, start)


_FORMATS: dict[Callable[[list[str]], bool], Reader] = {
    _starts_geo: _read_geo,
    _starts_gct: _read_gct,
    _starts_feature_counts: partial(_read_plain, len(_FIXED)),
    _starts_qiime: partial(_read_plain, 1),
    _starts_spectrometry: partial(_read_plain, 1),
}


def reader_for(cells: list[str]) -> Reader | None:
    """If this row marks a format."""
    return next((read for starts, read in _FORMATS.items() if starts(cells)), None)
