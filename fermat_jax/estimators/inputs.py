"""The first steps of a fit: the user's input becomes a table, and the table becomes ranks."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import reduce
from typing import cast

import numpy as np
import pandas as pd

from .._runtime.aliases import TableLike
from .._runtime.checks import check_count, listed
from ..io.reader import open_input
from ..tables import Table
from ..tables.adjust.conditional_ranks import adjusted
from ..tables.adjust.depth import depth_covariate
from ..tables.adjust.factors import hidden_factors
from ..tables.convert import as_columns, as_frame_or_table, check_unique, side_by_side
from ..tables.covariates import names_among, names_and_rows, with_facts, with_known_covariates
from ..tables.diagnostics.dependent_rows import warn_of_dependent_rows
from ..tables.diagnostics.matrices import require_samples
from ..tables.diagnostics.missing_codes import warn_of_missing_codes
from ..tables.diagnostics.series import warn_of_unnamed_runs
from ..tables.diagnostics.shared_causes import warn_of_shared_cause
from ..tables.grouping import GroupChoice, Grouping, find_labels
from ..tables.levels import with_two_valued_as_categories
from ..tables.order import in_canonical_order
from ..tables.ranks import Ranks, rank
from ..tables.roles import Selection, narrowed, select
from ..tables.rows import lined_up
from ..tables.selection import as_list, table_of_columns
from ..tables.series import clock_of, differenced, earlier_rows
from .record import Record
from .settings import Settings


def read(settings: Settings, x: TableLike) -> Selection:
    """Read the variables and covariates of any input, and warn of rows that would mislead a fit."""
    selection = _selected(settings, x)
    if settings.has_samples:
        warn_of_rows_and_codes(selection.table, bool(settings.lags))
    return selection


def read_groups(
    settings: Settings, x: TableLike, by: TableLike, levels: Sequence[Hashable] | None
) -> tuple[Selection, Grouping]:
    """Read the rows that are in one of the groups. The caller checks each group's rows."""
    if by is None:
        raise ValueError("by takes one column's name, or one label for each row; got None.")
    selection = _selected(settings, x, GroupChoice(by, levels))
    return selection, cast(Grouping, selection.grouping)


def read_two(settings: Settings, x: TableLike, y: TableLike) -> tuple[Table, int]:
    """Return both tables' variables side by side, and how many of them are those of ``x``.

    Covariates, the layer and the most variable columns are those of ``x``. So are categorical
    ones, unless only ``y`` has that name.
    """
    facts = names_among(settings.covariates, None)
    x = open_input(x, settings.layer, settings.categorical, facts)
    y = as_columns(open_input(y, None, settings.categorical))
    x_names, rows = names_and_rows(as_frame_or_table(x)[0])
    if isinstance(y, pd.DataFrame):
        y = lined_up(y, rows, "y", is_table=True)
    categorical = [] if settings.categorical is None else as_list(settings.categorical)
    in_y = [name for name in categorical if name in getattr(y, "columns", ())]
    in_x = [name for name in categorical if name not in in_y or name in x_names]
    first = _selected(replace(settings, categorical=in_x, layer=None), x).table
    second = _selected(Settings(categorical=in_y, metric=settings.metric), y).table
    both = replace(side_by_side(first, second), covariates=first.covariates)
    warn_of_rows_and_codes(both)
    return both, first.d


def read_more(settings: Settings, x: TableLike, fitted: Table, record: Record) -> Table:
    """Read new rows of the fitted variables, and code their categories as the fit did.

    Columns are matched as rows are: by name if both sides have names, and otherwise by position.
    """
    source = open_input(x, settings.layer, settings.categorical)
    whole, is_labelled = as_frame_or_table(source)
    names, positions = names_and_rows(whole)[0], record.positions
    if is_labelled and fitted.labelled:
        wanted = set(map(str, fitted.names))
        check_unique([name for name in names if str(name) in wanted])
        places = {str(name): k for k, name in enumerate(names)}
        if lost := [name for name in fitted.names if str(name) not in places]:
            raise ValueError(
                f"The feature names should match those seen in fit; {listed(lost)} is missing."
            )
        positions = np.array([places[str(name)] for name in fitted.names])
    elif len(names) != len(record.columns):
        raise ValueError(
            f"X has {len(names)} features, but {settings.method} is expecting "
            f"{len(record.columns)} features as input."
        )
    rows = table_of_columns(whole, positions, fitted.levels).coded_as(fitted)
    if not settings.difference:
        return rows
    if settings.runs is not None:
        labels = find_labels(settings.runs, with_facts(source, [settings.runs]), "runs")[0]
        rows = replace(rows, clock=clock_of(labels))
    return differenced(rows, source)


def _selected(settings: Settings, x: TableLike, groups: GroupChoice | None = None) -> Selection:
    """Open the input, give its columns their roles, and add the depth of counts as a covariate."""
    roles, lags = settings.roles, check_count("lags", settings.lags or 0, 0)
    if roles.runs is not None and not (lags or settings.difference):
        raise ValueError(
            "runs keeps the steps of a series apart, so it needs lags= (or, in a command, "
            "--difference). To adjust independent rows for their groups, use covariates=."
        )
    if lags and groups is not None:
        raise ValueError(
            "compare tests independent rows, so it takes no lags. Fit each group alone."
        )
    facts = names_among(roles.covariates, groups and groups.by, roles.runs)
    source = open_input(x, settings.layer, roles.categorical, facts)
    selection = select(source, roles, groups)
    if settings.has_samples:
        require_samples(selection.table)
    if settings.difference:
        selection = _as_changes(selection, source)
    return _with_depth(narrowed(selection, roles))


def _as_changes(selection: Selection, source: TableLike) -> Selection:
    """Take differences before any row is left out, so that each is between neighbours."""
    if selection.counts is not None:
        raise ValueError("library_size is for counts, which their differences are not. Drop one.")
    # A difference would hide the signs of these two.
    warn_of_missing_codes(selection.table)
    warn_of_unnamed_runs(selection.table)
    grouping = selection.grouping
    if grouping is not None:
        grouping = grouping._replace(codes=grouping.codes[earlier_rows(selection.table, 1) >= 0])
    return selection._replace(table=differenced(selection.table, source), grouping=grouping)


def _with_depth(selection: Selection) -> Selection:
    if selection.counts is None:
        return selection
    known = selection.table.covariates
    if selection.grouping is not None:
        known = together(known, selection.grouping.as_covariate())
    covariates = together(selection.table.covariates, depth_covariate(selection.counts, known))
    return selection._replace(table=replace(selection.table, covariates=covariates), counts=None)


def warn_of_rows_and_codes(table: Table, has_lags: bool = False) -> None:
    """Warn of what makes unrelated columns dependent, and can be seen before ranking."""
    warn_of_dependent_rows(table, has_lags)
    warn_of_missing_codes(table)


def needs_adjusting(settings: Settings, table: Table) -> bool:
    return settings.factor_count > 0 or table.covariates is not None


def ranked(settings: Settings, table: Table) -> tuple[Table, Ranks]:
    """Return the table as the metric reads it, and its ranks, which are given any covariates."""
    is_adjusted, metric = needs_adjusting(settings, table), settings.metric_name
    if metric == "copula":
        table = with_two_valued_as_categories(with_known_covariates(table))
    elif is_adjusted:
        name = f"The metric {metric!r}" if isinstance(settings.metric, str) else "Your own metric"
        raise ValueError(
            f'{name} cannot adjust for covariates, library_size or factors. Use metric="copula".'
        )
    if metric != "precomputed":
        table.require_rows()
    if is_adjusted:
        # Rounding can swap two rows' estimates, and with them the draws of their errors.
        table = in_canonical_order(table)
    ranks = rank(table)
    if is_adjusted:
        hidden = None
        if settings.factors:
            (hidden,) = hidden_factors([(ranks, table.covariates)], settings.factors)
        ranks = adjusted(ranks, together(table.covariates, hidden))
    if metric not in ("discrete", "information", "precomputed"):  # Those read no numbers.
        warn_of_shared_cause(table, ranks)
    return table, ranks


def together(*covariates: Table | None) -> Table:
    """Put these covariates side by side. At least one is not None."""
    return reduce(side_by_side, filter(None, covariates))
