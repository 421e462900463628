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
from ..tables.foreign import Annotated
from ..tables.grouping import GroupChoice, Grouping, find_labels
from ..tables.levels import with_two_valued_as_categories
from ..tables.matrices import require_samples
from ..tables.order import in_canonical_order
from ..tables.ranks import Ranks, rank, with_autocorrelations
from ..tables.remedies.leftovers import check_shared_cause
from ..tables.remedies.missing_codes import without_codes
from ..tables.roles import Selection, narrowed, of_one_assay, select, settled
from ..tables.rows import lined_up
from ..tables.selection import as_list, table_of_columns
from ..tables.series import clock_of, differenced, earlier_rows, places_in_time
from .record import Record
from .remedies import with_depth_found, with_rows_mended, with_runs_found
from .settings import Settings

# The metrics that read no column as numbers.
_WITHOUT_NUMBERS = ("discrete", "information", "precomputed")


def read(settings: Settings, x: TableLike) -> Selection:
    """Read the variables and covariates of any input, and mend what would mislead a fit.

    A ``Table`` has been read before, and is taken as it is.
    """
    if isinstance(x, Table) or not settings.has_samples:
        roles = settings.roles._replace(library_size=False)
        return settled(narrowed(select(open_input(x, settings.layer), roles), roles))
    return settled(with_rows_mended(settings, _selected(settings, x)))


def read_groups(
    settings: Settings, x: TableLike, by: TableLike, levels: Sequence[Hashable] | None
) -> tuple[Selection, Grouping]:
    """Read the rows that are in one of the groups, and mend them as :func:`read` does."""
    if by is None:
        raise ValueError("by takes one column's name, or one label for each row; got None.")
    selection = settled(with_rows_mended(settings, _selected(settings, x, GroupChoice(by, levels))))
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
    first = _selected(replace(settings, categorical=in_x, layer=None), x)
    second = _selected(Settings(categorical=in_y, metric=settings.metric, library_size=False), y)
    both = replace(side_by_side(first.table, second.table), covariates=first.table.covariates)
    # The second table's variables are given positions after all the columns of the first.
    positions = np.append(first.positions, len(first.names) + second.positions)
    mended = with_rows_mended(settings, first._replace(table=both, positions=positions))
    return mended.table, int(np.count_nonzero(mended.positions < len(first.names)))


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
    rows = without_codes(table_of_columns(whole, positions, fitted.levels).coded_as(fitted))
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
    require_samples(selection.table)
    selection = _decoded(selection)
    if lags or settings.difference:
        selection = with_runs_found(settings, selection)
    if settings.difference:
        selection = _as_changes(settings, selection, source)
    if selection.grouping is not None and (selection.grouping.codes < 0).any():
        selection = selection.take_rows(np.flatnonzero(selection.grouping.codes >= 0))
    if settings.library_size is None and not settings.difference:
        selection = with_depth_found(settings, selection)
        types = source.types if isinstance(source, Annotated) else None
        if selection.counts is not None and types is not None:
            selection = of_one_assay(selection, types)
    return _with_depth(narrowed(selection, roles))


def _decoded(selection: Selection) -> Selection:
    """Turn the codes for a missing value into NaN, also where the variables serve as counts."""
    table = without_codes(selection.table)
    counts = table if selection.counts is selection.table else selection.counts
    return selection._replace(table=table, counts=counts)


def _as_changes(settings: Settings, selection: Selection, source: TableLike) -> Selection:
    """Take differences before any row is left out, so that each is between neighbours."""
    if settings.library_size:
        raise ValueError("library_size is for counts, which their differences are not. Drop one.")
    later = selection._replace(counts=None).take_rows(
        np.flatnonzero(earlier_rows(selection.table, 1) >= 0)
    )
    return later._replace(table=differenced(selection.table, source))


def _with_depth(selection: Selection) -> Selection:
    if selection.counts is None:
        return selection
    known = selection.table.covariates
    if selection.grouping is not None:
        known = together(known, selection.grouping.as_covariate())
    covariates = together(selection.table.covariates, depth_covariate(selection.counts, known))
    return selection._replace(table=replace(selection.table, covariates=covariates), counts=None)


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
    if settings.library_size is not False and metric not in _WITHOUT_NUMBERS:
        check_shared_cause(table, ranks, settings.can_adjust)
    if table.is_serial:
        ranks = with_autocorrelations(ranks, places_in_time(table))
    return table, ranks


def together(*covariates: Table | None) -> Table:
    """Put these covariates side by side. At least one is not None."""
    return reduce(side_by_side, filter(None, covariates))
