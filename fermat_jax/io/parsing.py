"""Rows of text become a frame, with an error that gives the place of anything that does not fit."""

import re
from array import array
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from itertools import chain

import numpy as np
import pandas as pd

from .._runtime.checks import once_for_all_columns, warn
from .._runtime.columns import default_names
from ..tables.foreign import made_distinct
from ..tables.numbers import are_stray, first_stray, limit_advice, spelled_numbers, units_of
from ..tables.text import as_name, merged
from .cells import CellReader
from .delimited import Row
from .descriptions import describing_columns, say_described, without_units
from .layout import Layout, check_orientation, find_layout, is_comment, is_index, say_set_aside
from .writing import from_text

_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)


def frame_of_rows(
    sample: list[Row],
    rest: Iterator[Row],
    read: CellReader,
    header: bool | None,
    index: bool | None,
    in_rows: bool | None,
    facts: Collection[str] = (),
) -> pd.DataFrame:
    """If the rows' labels are among the ``facts`` that will be asked for, they keep their name."""
    layout = find_layout(sample, read, header)
    if not in_rows:
        layout = without_units(layout, sample, read)
    body, has_labels = sample[layout.first :], in_rows and index is not False
    whole_rows = [row for row in body if len(row[1]) == layout.width]
    described = describing_columns(layout.names, whole_rows, read) if has_labels else []
    say_described(layout.names, described)
    cells = Cells(chain(body, rest), layout, read, described)
    names, stop = layout.names and [layout.names[k] for k in cells.places], len(cells.places)
    while stop > 1 and not (names and names[stop - 1]):
        if not np.isnan(cells.numbers[:, stop - 1]).all():
            break
        stop -= 1
    labels, title = cells.first_column, names[0] if names else None
    if index is None:
        first = pd.Series(labels if cells.is_word[:, 0].mean() > 0.5 else cells.numbers[:, 0])
        index = stop > 1 and is_index(title, first, in_rows)
    start = int(index)
    check_orientation(title if index else None, in_rows)
    if in_rows:
        variables = labels if index else default_names(len(labels))
        samples = names and names[start:stop]
    else:
        variables = names[start:stop] if names else default_names(stop - start)
        samples = labels if index else None
        if index and title not in facts:
            say_set_aside(title, labels)
    if "" in variables:
        k = variables.index("")
        place = f"line {cells.lines[k]}" if in_rows else f"column {k + start + 1}"
        if in_rows or k + start:
            raise ValueError(f"{place} has no name. Give it one, or remove it.")
        variables[0] = "unnamed"
    variables = made_distinct(variables) if in_rows else variables
    frame = cells.frame(slice(start, stop), variables, bool(in_rows))
    if samples and not in_rows and ends_in_summary(cells):
        frame, samples = frame.iloc[:-1], samples[:-1]
    name = title if title in facts and not in_rows else None
    return frame.set_axis(pd.Index(samples, name=name)) if samples else frame


def ends_in_summary(cells: "Cells") -> bool:
    """Whether the last row is to be left out. The user is then told."""
    if found := _SUMMARY.fullmatch(label := cells.first_column[-1]):
        warn(f"Left out line {cells.lines[-1]}: its label {label!r} marks a summary row.")
    return bool(found)


class Cells:
    """A file's cells, eight bytes each. A word is stored as its code, with a flag beside it.

    The ``described`` columns are left out.
    """

    def __init__(
        self, rows: Iterable[Row], layout: Layout, read: CellReader, described: Sequence[int] = ()
    ) -> None:
        numbers, flags, lines = array("d"), bytearray(), array("q")
        self.first_column: list[str] = []
        self.long_integers: dict[tuple[int, int], int] = {}
        codes: dict[str, int] = defaultdict(lambda: len(codes))
        self.places = [k for k in range(layout.width) if k not in described]
        width, self.read = len(self.places), read
        for line, cells in rows:
            if is_comment(cells, layout.width):
                continue
            if len(cells) != layout.width:
                cells = _fit_width(line, cells, layout)
            if described:
                cells = [cells[k] for k in self.places]
            self.first_column.append(from_text(cells[0]))
            rest = read.plain_numbers(cells[1:])
            for column, value in enumerate(map(read, cells if rest is None else cells[:1])):
                if isinstance(value, int):
                    self.long_integers[len(lines), column] = value
                flags.append(isinstance(value, str))
                numbers.append(codes[value] if isinstance(value, str) else value)
            if rest is not None:
                numbers.fromlist(rest)
                flags.extend(bytes(width - 1))
            lines.append(line)
        self.numbers = np.frombuffer(numbers).reshape(-1, width)
        self.is_word = np.frombuffer(flags, bool).reshape(-1, width)
        self.words, self.lines = np.array(list(map(from_text, codes)), object), lines

    @once_for_all_columns()
    def frame(
        self,
        columns: slice,
        names: Sequence[Hashable],
        transposed: bool,
        only_numbers: bool = False,
    ) -> pd.DataFrame:
        """One variable per chosen column, or per row if ``transposed``."""
        values, is_word = self.numbers[:, columns], self.is_word[:, columns]
        if transposed:
            values, is_word = values.T, is_word.T
        frame = pd.DataFrame(values, copy=False)
        for k in np.flatnonzero(is_word.any(0)).tolist():
            worded = is_word[:, k]
            numbered = ~worded & ~np.isnan(values[:, k])
            cells = np.full(len(values), None, object)
            cells[worded] = self.words[values[worded, k].astype(int)]
            cells[numbered] = [as_name(value) for value in values[numbered, k].tolist()]
            words, text = cells[worded], pd.Series(cells, dtype=object)
            if str(names[k]) in self.read.categorical or (
                units_of(set(words)) and not numbered.any()
            ):
                frame[k] = pd.Categorical(cells)
            elif self.read.is_lenient:  # Most columns of a sample sheet will never be used.
                frame[k] = text
            elif (spelled := spelled_numbers(names[k], text)) is not None:
                frame[k] = spelled
            elif only_numbers or are_stray(words, values[numbered, k]):
                sample = int(np.flatnonzero(worded)[first_stray(words)])
                row, column = (k, sample) if transposed else (sample, k)
                raise ValueError(
                    f"line {self.lines[row]}, column {self.places[column + columns.start] + 1}: "
                    f"{cells[sample]!r} is not a number, but {names[k]!r} is a numeric variable. "
                    "Correct the cell, or name it with --missing if it marks a missing value. If "
                    "the variable has levels, name it in categorical=."
                    + limit_advice(cells[sample])
                )
            else:
                frame[k] = merged(names[k], text.astype("category"))
        for k, exact in self._exact(columns, transposed).items():
            seen = ~np.isnan(values[:, k])
            if (
                not is_word[:, k].any()
                and (values[seen, k] == values[seen, k].clip(-9e18, 9e18).round()).all()
            ):
                whole = [
                    exact.get(s, int(v) if seen[s] else None) for s, v in enumerate(values[:, k])
                ]
                frame[k] = pd.array(whole, "Int64")
        frame.columns = pd.Index(names)
        return frame

    def _exact(self, columns: slice, transposed: bool) -> dict[int, dict[int, int]]:
        """By variable and sample, the integers that a float rounds."""
        found: dict[int, dict[int, int]] = defaultdict(dict)
        for (row, column), value in self.long_integers.items():
            if columns.start <= column < columns.stop:
                k, sample = (row, column - columns.start)[:: 1 if transposed else -1]
                found[k][sample] = value
        return found


def _fit_width(line: int, cells: list[str], layout: Layout) -> list[str]:
    """The row at the table's width, if only trailing separators differ."""
    width, names = layout.width, layout.names
    if len(cells) > width and not any(cell.strip() for cell in cells[width:]):
        return cells[:width]
    if len(cells) < width and names is not None and not any(names[len(cells) :]):
        return cells + [""] * (width - len(cells))
    column = min(len(cells), width) + 1
    name = f" ({names[column - 1]!r})" if names and column <= width else ""
    raise ValueError(
        f"line {line} has {len(cells)} fields where the other rows have {width}: column "
        f"{column}{name} is {'missing' if len(cells) < width else 'extra'}. Correct or remove "
        "the line."
    )
