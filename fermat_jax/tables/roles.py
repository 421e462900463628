"""Giving each of a table's columns its role: a variable, a category, a covariate, or none."""

from collections.abc import Collection, Hashable, Sized
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._runtime.aliases import ColumnChoice, TableLike
from .._runtime.checks import check_count, listed, note, silenced, warn
from . import identifiers
from .base import Table
from .convert import as_frame_or_table
from .covariates import (
    dates_as_numbers,
    given_again,
    names_among,
    names_and_rows,
    values_given,
    with_facts,
)
from .foreign import Annotated, of_type
from .grouping import GroupChoice, Grouping, find_labels, grouping_of
from .knowledge import Knowledge
from .long_form import require_wide
from .remedies.missing_codes import without_codes
from .rows import lined_up
from .selection import find_columns, table_of_columns
from .series import clock_of
from .totals import count_columns, most_variable, numeric_columns, row_totals, unlogged


class Roles(NamedTuple):
    """The settings that give columns a role, by name or position, as estimators take them."""

    columns: ColumnChoice | None = None
    categorical: ColumnChoice | None = None
    covariates: ColumnChoice | None = None
    library_size: bool | None = False  # None offers the counts, to be judged by their values.
    most_variable: int | None = None
    regulators: ColumnChoice | None = None  # These stay, however little they vary.
    runs: TableLike = None
    knowledge: Knowledge = Knowledge()
    sets_aside: bool = False  # Whether ids, dates and free text are left out, and not refused.


class Selection(NamedTuple):
    """The variables that were selected from an input, and where they stood in it."""

    table: Table  # The variables, with their covariates.
    names: list[Hashable]  # Of all the columns given.
    positions: np.ndarray  # Of the variables among those.
    chosen: np.ndarray  # The positions before covariates and identifiers were taken out.
    counts: Table | None  # With ``library_size``: the columns that give each row's depth.
    grouping: Grouping | None  # For a comparison.
    knowledge: Knowledge  # By name.
    regulators: ColumnChoice | None  # In terms that ``table`` can look up, once it is narrowed.
    labels: Table | None = None  # Ids and dates that may group the rows, with values numbered.
    pinned: frozenset[Hashable] = frozenset()  # The variables that regulators or knowledge name.

    @classmethod
    def of_all(cls, table: Table) -> "Selection":
        """Take every column of a checked table as a variable."""
        every = np.arange(table.d)
        return cls(
            table=table,
            names=table.names,
            positions=every,
            chosen=every,
            counts=None,
            grouping=None,
            knowledge=Knowledge(),
            regulators=None,
        )

    def with_rows(self, table: Table) -> "Selection":
        """Return the same selection for other rows of its variables."""
        return self._replace(table=table, grouping=None, labels=None)

    def take_rows(self, rows: np.ndarray) -> "Selection":
        """Return these rows of the table, and of all that is known of them."""
        return self._replace(
            table=self.table.take_rows(rows),
            counts=self.counts and self.counts.take_rows(rows),
            grouping=self.grouping and self.grouping._replace(codes=self.grouping.codes[rows]),
            labels=self.labels and self.labels.take_rows(rows),
        )

    def without(self, names: Collection[Hashable]) -> "Selection":
        """Return the selection without any variables of these names."""
        kept = np.flatnonzero([name not in names for name in self.table.names])
        if len(kept) == self.table.d:
            return self
        return self._replace(table=self.table.take_columns(kept), positions=self.positions[kept])


def select(x: TableLike, roles: Roles, groups: GroupChoice | None = None) -> Selection:
    """Split an input into variables, covariates, groups, runs and columns that are set aside.

    A frame's columns that have no role are not looked at, so they may hold anything.
    """
    if not isinstance(roles.library_size, bool | np.bool_ | None):
        raise ValueError(
            f"library_size must be True, False or None; got {type(roles.library_size).__name__}. "
            "For totals of your own, pass them as covariates."
        )
    annotated = x if isinstance(x, Annotated) else None
    whole, labelled = as_frame_or_table(x)
    names, rows = names_and_rows(whole)
    if (values := values_given(roles.covariates, names, len(rows))) is not None:
        values = lined_up(values, rows, "the covariates")
    if isinstance(whole, pd.DataFrame):
        named = roles.covariates if values is None else None
        wanted = names_among(named, groups and groups.by, roles.runs)
        whole = with_facts(annotated or whole, wanted)
        names = list(whole.columns)
    chosen = np.arange(len(names))
    if roles.columns is not None:
        chosen = find_columns(names, roles.columns, "chosen columns")
    categorical, given, covariates = _covariates(whole, names, roles, values)
    grouping = None
    if groups is not None:
        labels, place = find_labels(groups.by, whole)
        grouping, given = grouping_of(labels, groups.levels), np.union1d(given, place)
    knowledge, clock = roles.knowledge.named(names, chosen), None
    if isinstance(whole, Table):
        clock = whole.clock
    if roles.runs is not None:
        labels, place = find_labels(roles.runs, whole, "runs")
        clock, given = clock_of(labels), np.union1d(given, place)
    positions, left_out = np.setdiff1d(chosen, given), np.union1d(given, categorical)
    if roles.library_size and annotated is not None and annotated.types is not None:
        others = _of_other_assays(annotated.types, positions)
        positions, left_out = np.setdiff1d(positions, others), np.union1d(left_out, others)
    kinds: dict[int, str] = {}  # Of the columns that are set aside.
    if roles.sets_aside and isinstance(whole, pd.DataFrame):
        unnamed = np.setdiff1d(positions, categorical)
        require_wide(whole, unnamed)
        kinds = identifiers.find_identifiers(whole, unnamed, roles.columns is None)
        positions = np.setdiff1d(positions, list(kinds))
        left_out = np.union1d(left_out, list(kinds))
        _say_set_aside({names[k]: kind for k, kind in kinds.items()})
    if not len(positions) and len(chosen):
        raise ValueError("No variable is left: every column is a covariate, or was set aside.")
    table = _with_categories(whole, positions, categorical)
    table = replace(
        table,
        labelled=labelled,
        covariates=covariates or table.covariates,
        set_aside=tuple(names[k] for k in kinds) or table.set_aside,
        clock=clock,
    )
    layers = annotated.layers if annotated else ()
    counts = None
    if roles.library_size is None and annotated is not None and annotated.types is not None:
        with silenced():  # They are left out only if the counts turn out to have a depth.
            others = _of_other_assays(annotated.types, positions)
        counts = _offered_counts(whole, table, np.union1d(left_out, others), False)
    elif roles.library_size is None:
        counts = _offered_counts(whole, table, left_out, roles.columns is None)
    elif roles.library_size:
        counts = _counts(whole, table, left_out, layers)
    pinned = _pinned(names, chosen, roles.regulators, knowledge)
    # A column that the user has asked for stays a variable, whatever its name.
    is_free = roles.columns is None and isinstance(whole, pd.DataFrame)
    units = [k for k in np.setdiff1d(positions, categorical) if is_free and names[k] not in pinned]
    units = [k for k in units if identifiers.is_named_as_unit(names[k])]
    return Selection(
        table=table,
        names=names,
        positions=positions,
        chosen=chosen,
        counts=counts,
        grouping=grouping,
        knowledge=knowledge,
        regulators=roles.regulators,
        labels=_labels(whole, [*(k for k in kinds if kinds[k] != "free text"), *units], annotated),
        pinned=pinned,
    )


def narrowed(selection: Selection, roles: Roles) -> Selection:
    """Keep the columns that vary most."""
    table, positions, counts = selection.table, selection.positions, selection.counts
    if roles.most_variable is not None:
        count = check_count("most_variable", roles.most_variable)
        always = np.flatnonzero([name in selection.pinned for name in table.names])
        totals = None if counts is None else row_totals(counts, count_columns(counts))
        kept = most_variable(table, count, always, totals)
        table, positions = table.take_columns(kept), positions[kept]
    return selection._replace(table=table, positions=positions)


def settled(selection: Selection) -> Selection:
    """Name the regulators and the knowledge among the variables, now that those are final."""
    regulators, chosen = selection.regulators, selection.chosen
    if regulators is not None and len(selection.positions) != len(chosen):
        # Positions count the chosen columns, so they become names once some of those have gone.
        offered = [selection.names[k] for k in chosen]
        regulators = [offered[k] for k in find_columns(offered, regulators, "regulators")]
    knowledge = selection.knowledge.among(selection.table.names)
    return selection._replace(knowledge=knowledge, regulators=regulators, labels=None)


def _covariates(
    whole: pd.DataFrame | Table, names: list[Hashable], roles: Roles, values: pd.DataFrame | None
) -> tuple[np.ndarray, np.ndarray, Table | None]:
    """Return the positions of the categorical columns and of the covariates, and their table."""
    if values is None:
        categorical = _find_all(names, roles.categorical, "categorical columns")
        given = places = _find_all(names, roles.covariates, "covariates")
        source, are_categories = whole, categorical
    else:
        named = _find_all([*names, *values.columns], roles.categorical, "categorical columns")
        categorical, are_categories = named[named < len(names)], named - len(names)
        given = given_again(whole, values, "the covariates")
        source, places = values, np.arange(values.shape[1])
    if not len(places):
        return categorical, given, None
    if isinstance(source, pd.DataFrame):  # Numbers under an id's name have no order.
        ids = [k for k in places if identifiers.is_named_as_id(source.columns[k])]
        recurring = [k for k in ids if 2 * source.iloc[:, k].nunique() <= len(source)]
        are_categories = np.union1d(are_categories, recurring)
        source = dates_as_numbers(source, np.setdiff1d(places, are_categories))
    return categorical, given, _with_categories(source, places, are_categories)


def of_one_assay(selection: Selection, types: np.ndarray) -> Selection:
    """Keep the variables of one type, since each assay has a depth of its own."""
    others = _of_other_assays(types, selection.positions)
    return selection.without({selection.names[k] for k in others})


def _of_other_assays(types: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the columns that are not of the one type that the variables are to have."""
    positions = positions[positions < len(types)]
    return np.flatnonzero(~np.isin(types, types[positions[of_type(types[positions], None)[:1]]]))


def _labels(
    whole: pd.DataFrame | Table, positions: list[int], annotated: Annotated | None
) -> Table | None:
    """Number the values of these columns, of an index that recurs, and of annotations like ids."""
    if not isinstance(whole, pd.DataFrame):
        return None
    columns = {whole.columns[k]: whole.iloc[:, k] for k in positions}
    index = whole.index
    if index.nlevels > 1 or not index.is_unique:
        for level, name in enumerate(index.names):
            values = index.get_level_values(level)
            # Stacked frames repeat pandas' own row numbers, which label nothing.
            if name is not None or values.dtype.kind not in "iu":
                columns.setdefault("row label" if name is None else name, values)
    for name, values in annotated.annotations.items() if annotated else ():
        if identifiers.is_named_as_unit(name) and name not in whole:
            columns.setdefault(name, values)
    if not columns:
        return None
    codes = np.column_stack([pd.factorize(values)[0] for values in columns.values()])
    return Table(np.where(codes < 0, np.nan, codes), list(columns))


def _pinned(
    names: list[Hashable], chosen: np.ndarray, regulators: ColumnChoice | None, known: Knowledge
) -> frozenset[Hashable]:
    """Return the names of the regulators, and of the ends of required arcs."""
    required = [name for arc in known.required or () for name in arc]
    return frozenset([*required, *(names[k] for k in _regulators(names, chosen, regulators))])


def _regulators(
    names: list[Hashable], chosen: np.ndarray, wanted: ColumnChoice | None
) -> np.ndarray:
    """Return the regulators' positions among all the columns."""
    if wanted is None:
        return np.empty(0, int)
    with silenced():  # Those that are not found are reported when the pairs are chosen.
        return chosen[find_columns([names[k] for k in chosen], wanted, "regulators")]


def _find_all(names: list[Hashable], wanted: ColumnChoice | None, role: str) -> np.ndarray:
    """Return the positions of the wanted columns, every one of which must be there."""
    if isinstance(wanted, pd.DataFrame) or (
        isinstance(wanted, Sized) and len(wanted) > len(names) and not isinstance(wanted, str)
    ):
        raise ValueError(
            f"The {role} are given by name or position, and these are more than the columns. Only "
            "covariates may be values, with one for each row."
        )
    if wanted is None or (isinstance(wanted, Sized) and not len(wanted)):
        return np.empty(0, int)
    return find_columns(names, wanted, role, every=True)


def _say_set_aside(kinds: dict[Hashable, str]) -> None:
    if kinds:
        groups = {kind: [name for name in kinds if kinds[name] == kind] for kind in kinds.values()}
        described = "; ".join(f"{listed(groups[kind], 20)} as {kind}" for kind in sorted(groups))
        note(
            f"Set aside {described}. To keep such a column, name it in categorical=, or make it "
            "plain numbers and name it in columns=."
        )


def _with_categories(
    whole: pd.DataFrame | Table, positions: np.ndarray, categorical: np.ndarray
) -> Table:
    """Take these columns as a table, in which the ``categorical`` ones have no order."""
    named = np.flatnonzero(np.isin(positions, categorical))
    table = table_of_columns(whole, positions, named)
    return replace(table, unordered=table.unordered | set(named.tolist())) if len(named) else table


def _counts(
    whole: pd.DataFrame | Table, variables: Table, left_out: np.ndarray, layers: tuple[str, ...]
) -> Table:
    """Return all the numeric columns, variables or not, since all add to a row's depth."""
    with silenced():  # A code such as -9999 is no count, and its note comes later.
        variables = without_codes(variables)
    negative = ~np.isin(
        np.arange(variables.d), [*count_columns(variables), *variables.levels, *variables.unordered]
    )
    way_out = "Pass the raw counts, or pass their totals as covariates."
    if len(layers) > 1:
        way_out = f"Choose the raw counts with layer=, if they are among {listed(layers)}."
    if negative.any():
        shown = listed((variables.names[k] for k in np.flatnonzero(negative)), 3)
        raise ValueError(
            f"library_size is for counts, and found negative values in {shown}. " + way_out
        )
    if (counts := _all_numbers(whole, variables, left_out)) is None:
        raise ValueError("library_size is for counts, but the table has no numeric column.")
    if (raw := unlogged(counts)) is None:
        warn(
            "library_size is for raw counts, and these small fractions look like logs of scaled "
            f"ones. Some of the depth will stay, and make false edges. {way_out}"
        )
    return raw or counts


def _offered_counts(
    whole: pd.DataFrame | Table, variables: Table, left_out: np.ndarray, are_all: bool
) -> Table | None:
    """Return the columns that would give each row's depth, unless the variables are no counts."""
    if are_all:
        return variables
    if len(count_columns(variables)) < variables.d / 2:
        return None
    return _all_numbers(whole, variables, left_out)


def _all_numbers(
    whole: pd.DataFrame | Table, variables: Table, left_out: np.ndarray
) -> Table | None:
    """Return the numeric columns that are not ``left_out``, whether they are variables or not."""
    if isinstance(whole, pd.DataFrame):
        spelled = {variables.names[k] for k in numeric_columns(variables)}  # As <5 does.
        has_objects = (whole.dtypes == "object").any()  # As all columns of a mixed array are.
        is_number = [
            (dtype.kind in "iuf" or (dtype.kind == "O" and name in spelled))
            and not identifiers.is_named_as_id(name)
            for name, dtype in (whole.infer_objects() if has_objects else whole).dtypes.items()
        ]
    else:
        is_number = [True] * whole.d
    if not len(numbers := np.setdiff1d(np.flatnonzero(is_number), left_out)):
        return None
    with silenced():
        return without_codes(table_of_columns(whole, numbers))
