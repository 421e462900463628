"""What a fit remembers of the input that it was given."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from .. import __version__
from .._runtime.checks import counted, joined, listed
from ..tables import Table
from ..tables.covariates import complete_rows
from ..tables.levels import pooled_codes
from ..tables.roles import Selection
from ..tables.selection import find_column
from ..tables.series import RUN
from .settings import Settings

# A methods section names every covariate, but not every one of a hundred id columns.
_MOST_NAMED = 20


class Record(NamedTuple):
    """The input as it stood at the fit. Pickles hold these fields, so all are plain values."""

    columns: list[Hashable]  # The names of all the input's columns.
    is_labelled: bool  # Whether those came with the input, and are not x0, x1 and so on.
    titles: tuple[Hashable, ...]  # Of the levels of those names, if they were a MultiIndex.
    positions: np.ndarray  # Where the variables stand among them.
    others: dict[str, str]  # By name, why any other column is no variable.
    high_levels: dict[Hashable, object]  # By name, the higher level of a text column with two.
    labels: dict[int, list[str]]  # By unordered variable, the text of each of its codes.
    data: str  # Sentences on the table, and on what was set aside or adjusted for.
    software: str  # The version and the seed, in words.

    def find_pair(self, names: list[Hashable], a: Hashable, b: Hashable) -> tuple[int, int]:
        """Return the places of two variables among ``names``. Each is a name or a position."""
        for name in (a, b):
            if why := self.others.get(str(name)):
                raise ValueError(f"{name!r} {why}, so it has no edges. Name one of the variables.")
        i, j = find_column(names, a), find_column(names, b)
        if i == j:
            raise ValueError(f"A pair is two different variables; got {names[i]!r} twice.")
        return i, j


def record_of(settings: Settings, selection: Selection) -> Record:
    """Record a table as it was read. Its ``labels`` follow once it is ranked."""
    table = selection.table
    others = dict.fromkeys(map(str, table.set_aside), "was set aside")
    if table.covariates is not None:
        others |= dict.fromkeys(map(str, table.covariates.names), "is a covariate")
    offered = sum(str(selection.names[k]) not in others for k in selection.chosen)
    others = dict.fromkeys(map(str, selection.names), "was not among the chosen columns") | others
    for name in table.names:
        others.pop(str(name), None)
    return Record(
        columns=selection.names,
        is_labelled=table.labelled,
        titles=table.titles,
        positions=selection.positions,
        others=others,
        high_levels=table.high_levels,
        labels={},
        data=_data_in_words(table, offered, settings),
        software=f"fermat-jax {__version__}, with seed {settings.seed}",
    )


def labels_of(table: Table) -> dict[int, list[str]]:
    """Name the codes of each unordered column. Rare levels that share a code are "other".

    ``table`` has the rows as they were ranked, since their order numbers the codes.
    """
    labels = {}
    for k in table.unordered:
        column = table.block(np.array([k]))[0]
        codes = pooled_codes(column)
        is_seen = codes >= 0
        values, first_rows = np.unique(column[is_seen], return_index=True)
        by_code: dict[int, str] = {}
        for value, code in zip(values, codes[is_seen][first_rows].tolist(), strict=True):
            text = str(table.levels[k][int(value)]) if k in table.levels else f"{value:g}"
            by_code[code] = "other" if code in by_code else text
        labels[k] = [by_code.get(code, "other") for code in range(codes.max() + 1)]
    return labels


def _data_in_words(table: Table, offered: int, settings: Settings) -> str:
    """Describe a table whose variables were chosen among ``offered`` columns."""
    if not settings.has_samples:
        return f"The data were the distances between {counted(table.d, 'variable')}."
    sentences = [_size_in_words(table, settings.layer)]
    if settings.most_variable:
        sentences.append(
            f"The variables were chosen from {offered:,} columns by their variability."
        )
    if settings.difference:
        sentences.append("Each row was the change from the one before.")
    if table.set_aside:
        names = listed(table.set_aside, _MOST_NAMED)
        sentences.append(f"Set aside as identifiers, dates or free text: {names}.")
    sentences += table.remedies
    causes = [] if table.covariates is None else [repr(str(k)) for k in table.covariates.names]
    if settings.factor_count:
        causes.append(counted(settings.factor_count, "hidden factor"))
    if causes:
        sentences.append(f"Every variable was adjusted for {joined(causes, _MOST_NAMED)}.")
    if table.covariates is not None and (lost := table.n - len(complete_rows(table.covariates))):
        sentences.append(f"{counted(lost, 'row')} without a covariate's value had to be left out.")
    return " ".join(sentences)


def _size_in_words(table: Table, layer: str | None) -> str:
    rows, variables = f"{table.n:,} rows", counted(table.d, "variable")
    if table.clock is not None and (runs := len(np.unique(table.clock // RUN))) > 1:
        rows += f" in {runs:,} runs"
    facts = []
    if table.unordered:
        facts.append(f"{len(table.unordered):,} categorical")
    if missing := 1 - table.summary.observed.mean() / table.n:
        facts.append(f"{100 * missing:.2g}% of values missing")
    if facts:
        variables += f" ({joined(facts)})"
    source = f", from the layer {layer!r}" if layer else ""
    return f"The data were {rows} and {variables}{source}."
