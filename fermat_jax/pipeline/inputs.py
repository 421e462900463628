"""The first steps: the user's input becomes a table, and the table becomes ranks."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, cast

import numpy as np
import pandas as pd

from .._runtime.aliases import TableLike
from .._runtime.checks import check_count, listed
from ..adjust.conditional_ranks import adjusted
from ..adjust.depth import depth_covariate
from ..adjust.factors import hidden_factors
from ..diagnostics.dependent_rows import warn_of_dependent_rows
from ..diagnostics.missing_codes import warn_of_missing_codes
from ..diagnostics.shared_causes import warn_of_shared_cause
from ..formats.reader import open_input, read_if_path
from ..metrics.precomputed import Distances
from ..metrics.registry import MetricChoice
from ..ranks.record import Ranks, rank
from ..tables import Table, as_table
from ..tables.convert import as_columns, as_frame_or_table, side_by_side
from ..tables.covariates import with_known_covariates
from ..tables.foreign import without_annotations
from ..tables.grouping import GroupChoice, Grouping
from ..tables.levels import with_two_valued_as_categories
from ..tables.roles import Roles, Selection, select
from ..tables.selection import by_column, rows_like, take


def is_default(metric: object) -> bool:
    return isinstance(metric, str) and metric == "copula"


def is_precomputed(metric: object) -> bool:
    """Whether it stands for a finished matrix, which cannot be measured again on other rows."""
    return not callable(metric) and (not isinstance(metric, str) or metric == "precomputed")


def read(x: TableLike, arguments: dict[str, Any], groups: GroupChoice | None = None) -> Selection:
    """``arguments`` are an estimator's. Those that give columns a role are used."""
    given = {name: arguments[name] for name in Roles._fields if name in arguments}
    takes_any_table = "covariates" in arguments and is_default(arguments.get("metric", "copula"))
    opened = open_input(x, arguments.get("layer"), arguments.get("categorical"))
    selection = select(opened, Roles(**given, sets_aside=takes_any_table), groups)
    if selection.counts is None:
        return selection
    known = selection.table.covariates
    if selection.grouping is not None:
        known = _together(known, selection.grouping.as_covariate())
    depth = depth_covariate(selection.counts, known)
    covariates = _together(selection.table.covariates, depth)
    return selection._replace(table=replace(selection.table, covariates=covariates), counts=None)


def read_groups(
    x: TableLike, by: TableLike, levels: Sequence[Hashable] | None, arguments: dict[str, Any]
) -> tuple[Selection, Grouping]:
    """As :func:`read`, for the rows that are in one of the groups."""
    if by is None:
        raise ValueError("by takes one column's name, or one label for each row; got None.")
    selection = read(x, arguments, GroupChoice(by, levels))
    return selection, cast(Grouping, selection.grouping)


def read_two(x: TableLike, y: TableLike, arguments: dict[str, Any]) -> tuple[Table, int]:
    """Both tables' variables side by side, and how many are those of ``x``.

    Covariates, the layer and the most variable columns are those of ``x``. So are categorical
    ones, unless only ``y`` has that name.
    """
    opened = open_input(x, arguments["layer"], arguments["categorical"])
    x = without_annotations(opened)
    y = as_columns(rows_like(read_if_path(y), x))
    named = arguments["categorical"]
    named = [] if named is None else [named] if np.ndim(named) == 0 else list(named)
    in_y = [name for name in named if name in getattr(y, "columns", ())]
    in_x = [name for name in named if name not in in_y or name in getattr(x, "columns", ())]
    first = read(opened, arguments | {"categorical": in_x, "layer": None})
    second = read(y, {"categorical": in_y, "covariates": None, "metric": arguments["metric"]})
    both = side_by_side(first.table, second.table)
    return replace(both, covariates=first.table.covariates), first.table.d


def read_more(x: TableLike, fitted: Table, positions: np.ndarray, width: int, user: str) -> Table:
    """New rows of the fitted variables, which were at these positions among ``width`` columns.

    A frame's columns are matched by name.
    """
    x, labelled = as_frame_or_table(x)
    if isinstance(x, pd.DataFrame) and labelled and fitted.labelled:
        if lost := [name for name in fitted.names if name not in x.columns]:
            raise ValueError(
                f"The feature names should match those seen in fit; {listed(lost)} is missing."
            )
        positions = x.columns.get_indexer_for(fitted.names)
    elif (found := x.d if isinstance(x, Table) else x.shape[1]) != width:
        raise ValueError(
            f"X has {found} features, but {user} is expecting {width} features as input."
        )
    return take(x, positions, fitted.levels).coded_as(fitted)


def warn_of_rows_and_codes(table: Table) -> None:
    """Of what makes unrelated columns dependent, and can be seen before ranking."""
    warn_of_dependent_rows(table)
    warn_of_missing_codes(table)


def needs_adjusting(table: Table, factors: int | None) -> bool:
    count = check_count("factors", 0 if factors is None else factors, 0)
    return count > 0 or table.covariates is not None


def ranked(table: Table, metric: MetricChoice, factors: int | None) -> tuple[Table, Ranks]:
    """The table as the metric reads it, and its ranks: conditional ones if it has covariates."""
    is_adjusted = needs_adjusting(table, factors)
    if is_default(metric):
        table = with_two_valued_as_categories(with_known_covariates(table))
    elif is_adjusted:
        name = f"The metric {metric!r}" if isinstance(metric, str) else "Your own metric"
        raise ValueError(
            f'{name} cannot adjust for covariates, library_size or factors. Use metric="copula".'
        )
    if not isinstance(metric, Distances):
        table.require_rows()
    ranks = rank(table)
    if is_adjusted:
        hidden = hidden_factors(ranks, table.covariates, factors) if factors else None
        ranks = adjusted(ranks, _together(table.covariates, hidden))
    reads_no_numbers = isinstance(metric, str) and metric in (
        "discrete",
        "information",
        "precomputed",
    )
    if not reads_no_numbers and not isinstance(metric, Distances):
        warn_of_shared_cause(table, ranks)
    return table, ranks


def _together(*covariates: Table | None) -> Table:
    return reduce(side_by_side, filter(None, covariates))


def ordered_columns(x: TableLike, like: TableLike = None) -> np.ndarray:
    """For ``fj.copula``, which reads nothing itself. The columns are in rows.

    A frame's columns are put in the order of those of ``like``, if they have the same names.
    """
    table = as_table(
        read_if_path(by_column(x, getattr(like, "columns", getattr(like, "names", []))))
    )
    table.summary.require_ordered("A copula")
    return table.block(np.arange(table.d))
