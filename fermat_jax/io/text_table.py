"""Reading a table from delimited text, whether it is a plain one, an assay's or QIIME metadata."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._runtime.checks import note
from .._runtime.columns import default_names
from ..tables.cells import Notation
from ..tables.foreign import Annotated
from . import assays, qiime
from .body import Body, read_body, variables_of
from .decimals import DecimalMark, detect_decimal
from .delimited import Delimited, Row, as_delimited, head
from .descriptions import say_described
from .in_rows import describing_columns, frame_by_sample
from .labels import check_orientation, is_index, is_summary, say_set_aside
from .layout import Layout, find_layout, is_toa5, with_one_header, without_units
from .options import ReadOptions


def table_of_text(data: bytes, options: ReadOptions) -> pd.DataFrame | Annotated:
    """Return the table in this UTF-8 text, with annotations if its format has them."""
    text = assays.as_written(data, options) or as_delimited(data, options.separator)
    return table_of_delimited(text, options)


def table_of_delimited(
    text: Delimited, options: ReadOptions, decimal: DecimalMark | None = None
) -> pd.DataFrame | Annotated:
    """Return the table in text whose separator is known, and perhaps also its decimal mark."""
    rows = list(head(text.rows()))
    if options.decimal:
        decimal = DecimalMark(options.decimal, is_given=True)
    decimal = decimal or detect_decimal(text, rows)
    if (header := qiime.find_header(text, rows, decimal, options)) is not None:
        return qiime.read_metadata(text, header, decimal, options)
    if options.allow_assay and (assay := assays.find_assay(rows)):
        return assay.read(text, assay.mark, decimal, options)
    frame = _plain_table(text, with_one_header(rows), decimal, options)
    if is_toa5(rows) and "RECORD" in frame and "RECORD" not in options.facts:
        note("Set aside 'RECORD', in which the logger counts its rows.")
        return frame.drop(columns="RECORD")
    return frame


def _plain_table(
    text: Delimited, rows: list[Row], decimal: DecimalMark, options: ReadOptions
) -> pd.DataFrame:
    """Return a table of no special format. ``rows`` are the first ones."""
    notation, in_rows = Notation(decimal.mark, options.missing), options.variables_in_rows
    layout = find_layout(rows, notation, options.header)
    if not in_rows:
        layout = without_units(layout, rows, notation)
    title = layout.names[0] if layout.names else None
    body, has_index = _body_and_index(text, layout, rows, notation, options)
    check_orientation(title if has_index else None, in_rows)
    columns = list(range(int(has_index), _filled_width(body)))
    if in_rows and options.index is not False:
        say_described(layout.names, described := describing_columns(body, notation))
        columns = sorted(set(columns) - set(described))
    if in_rows and has_index:
        return frame_by_sample(body, columns, decimal, options)
    if in_rows:
        frame = variables_of(body, columns, default_names(len(body.numbers)), decimal, options)
        return frame.set_axis([layout.names[k] for k in columns]) if layout.names else frame
    if has_index and not options.expects_labels(title):
        say_set_aside(title, body.texts[0])
    if has_index and is_summary(body.texts[0][-1]):
        body = body.without_last_row()
    frame = variables_of(body, columns, _variable_names(layout, columns), decimal, options)
    if has_index:  # Labels that will be asked for as a covariate or group keep their title.
        frame.index = pd.Index(body.texts[0], name=title if title in options.facts else None)
    return frame


def _body_and_index(
    text: Delimited, layout: Layout, rows: list[Row], notation: Notation, options: ReadOptions
) -> tuple[Body, bool]:
    """Return the parsed rows, and whether their first column labels them.

    Labels such as ``007`` and ``NA`` must be parsed as text. So the first rows say whether the
    column may be labels, and all rows whether it is.
    """
    if options.index is not None:
        return read_body(text, layout, notation, options.index), options.index
    title = layout.names[0] if layout.names else None

    def is_worded(values: np.ndarray) -> bool:
        return 2 * sum(isinstance(value, str) for value in values) > len(values)

    def are_labels(cells: np.ndarray) -> bool:
        column = pd.Series(cells, dtype=object)
        if not is_worded(notation.values(cells[:: len(cells) // 200 + 1])):
            column = pd.to_numeric(column, errors="coerce")
        return is_index(title, column, options.variables_in_rows)

    data = (row for row in rows if row.line >= layout.first.line and len(row.cells) == layout.width)
    cells = np.array([row.cells[0].strip() for row in data if row.cells[0][:1] != "#"], object)
    may_be_labels = len(cells) < 3 or is_worded(notation.values(cells)) or are_labels(cells)
    body = read_body(text, layout, notation, may_be_labels)
    return body, may_be_labels and _filled_width(body) > 1 and are_labels(body.texts[0])


def _filled_width(body: Body) -> int:
    """Return the table's width less the unnamed, empty columns that trailing separators make."""
    names, width = body.layout.names, body.layout.width
    while width > 1 and not (names and names[width - 1]) and body.is_empty(width - 1):
        width -= 1
    return width


def _variable_names(layout: Layout, columns: list[int]) -> list[Hashable]:
    if layout.names is None:
        return default_names(len(columns))
    names = [layout.names[0] or "unnamed", *layout.names[1:]]
    if unnamed := [k for k in columns if not names[k]]:
        raise ValueError(f"column {unnamed[0] + 1} has no name. Give it one, or remove it.")
    return [names[k] for k in columns]
