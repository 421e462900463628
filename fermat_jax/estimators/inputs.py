"""The first steps: the user's input becomes a table, and the table becomes ranks."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, cast

import numpy as np
import pandas as pd

from .._runtime.aliases import TableLike
from .._runtime.checks import check_count, listed
from ..io.reader import open_input, read_if_path
from ..pairs.metrics.custom import Distances
from ..pairs.metrics.registry import MetricChoice
from ..tables import Table, as_table
from ..tables.adjust.conditional_ranks import adjusted
from ..tables.adjust.depth import depth_covariate
from ..tables.adjust.factors import hidden_factors
from ..tables.convert import as_columns, as_frame_or_table, check_unique, side_by_side
from ..tables.covariates import names_among, names_and_rows, with_known_covariates
from ..tables.diagnostics.dependent_rows import warn_of_dependent_rows
from ..tables.diagnostics.matrices import require_samples
from ..tables.diagnostics.missing_codes import warn_of_missing_codes
from ..tables.diagnostics.series import warn_of_unnamed_runs
from ..tables.diagnostics.shared_causes import warn_of_shared_cause
from ..tables.grouping import GroupChoice, Grouping
from ..tables.knowledge import Knowledge
from ..tables.levels import with_two_valued_as_categories
from ..tables.order import in_canonical_order
from ..tables.ranks import Ranks, rank
from ..tables.roles import Roles, Selection, narrowed, select
from ..tables.rows import lined_up
from ..tables.selection import as_list, by_column, take
from ..tables.series import differenced, earlier_rows


def is_default(metric: object) -> bool:
    return isinstance(metric, str) and metric == "copula"


def is_precomputed(metric: object) -> bool:
    """Whether it stands for a finished matrix, which cannot be measured again on other rows."""
    return not callable(metric) and (not isinstance(metric, str) or metric == "precomputed")


def read(x: TableLike, arguments: dict[str, Any], groups: GroupChoice | None = None) -> Selection:
    """``arguments`` are an estimator's or a command's. Those that give columns a role are used."""
    given = {name: arguments[name] for name in Roles._fields if name in arguments}
    metric = arguments.get("metric", "copula")
    sets_aside = "covariates" in arguments and is_default(metric)
    roles = Roles(**given, knowledge=Knowledge.of(arguments), sets_aside=sets_aside)
    lags = check_count("lags", arguments.get("lags") or 0, 0)
    if roles.runs is not None and not (lags or arguments.get("difference")):
        raise ValueError(
            "runs keeps the steps of a series apart, so it needs lags= (or, in a command, "
            "--difference). To adjust independent rows for their groups, use covariates=."
        )
    facts = names_among(roles.covariates, groups and groups.by, roles.runs)
    opened = open_input(x, arguments.get("layer"), roles.categorical, facts)
    if lags and groups is not None:
        raise ValueError(
            "compare tests independent rows, so it takes no lags. Fit each group alone."
        )
    selection = select(opened, roles, groups)
    if not (isinstance(metric, str) and metric == "precomputed"):
        require_samples(selection.table)
    if arguments.get("difference"):
        selection = _of_changes(selection, opened)
    selection = narrowed(selection, roles)
    if selection.counts is None:
        return selection
    known = selection.table.covariates
    if selection.grouping is not None:
        known = together(known, selection.grouping.as_covariate())
    depth = depth_covariate(selection.counts, known)
    covariates = together(selection.table.covariates, depth)
    return selection._replace(table=replace(selection.table, covariates=covariates), counts=None)


def _of_changes(selection: Selection, source: TableLike) -> Selection:
    """Before any row is left out, so that each change is between neighbours."""
    if selection.counts is not None:
        raise ValueError("library_size is for counts, which their differences are not. Drop one.")
    warn_of_missing_codes(selection.table)  # A difference would hide them,
    warn_of_unnamed_runs(selection.table)  # and these.
    grouping = selection.grouping and selection.grouping._replace(
        codes=selection.grouping.codes[earlier_rows(selection.table, 1) >= 0]
    )
    return selection._replace(table=differenced(selection.table, source), grouping=grouping)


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
    named = arguments["categorical"]
    opened = open_input(x, arguments["layer"], named, names_among(arguments["covariates"], None))
    y = as_columns(open_input(y, None, named))
    x_names, rows = names_and_rows(as_frame_or_table(opened)[0])
    if isinstance(y, pd.DataFrame):
        y = lined_up(y, rows, "y", is_table=True)
    named = [] if named is None else as_list(named)
    in_y = [name for name in named if name in getattr(y, "columns", ())]
    in_x = [name for name in named if name not in in_y or name in x_names]
    first = read(opened, arguments | {"categorical": in_x, "layer": None})
    second = read(y, {"categorical": in_y, "covariates": None, "metric": arguments["metric"]})
    both = side_by_side(first.table, second.table)
    return replace(both, covariates=first.table.covariates), first.table.d


def read_more(x: TableLike, fitted: Table, positions: np.ndarray, width: int, user: str) -> Table:
    """New rows of the fitted variables, which were at these positions among ``width`` columns.

    Columns are matched as rows are: by name if both sides have names, and otherwise by position.
    """
    x, labelled = as_frame_or_table(x)
    names = names_and_rows(x)[0]
    if labelled and fitted.labelled:
        wanted = set(map(str, fitted.names))
        check_unique([name for name in names if str(name) in wanted])
        places = {str(name): k for k, name in enumerate(names)}
        if lost := [name for name in fitted.names if str(name) not in places]:
            raise ValueError(
                f"The feature names should match those seen in fit; {listed(lost)} is missing."
            )
        positions = np.array([places[str(name)] for name in fitted.names])
    elif len(names) != width:
        raise ValueError(
            f"X has {len(names)} features, but {user} is expecting {width} features as input."
        )
    return take(x, positions, fitted.levels).coded_as(fitted)


def warn_of_rows_and_codes(table: Table, has_lags: bool = False) -> None:
    """Of what makes unrelated columns dependent, and can be seen before ranking."""
    warn_of_dependent_rows(table, has_lags)
    warn_of_missing_codes(table)


def count_of_factors(factors: int | None) -> int:
    return check_count("factors", 0 if factors is None else factors, 0)


def needs_adjusting(table: Table, factors: int | None) -> bool:
    return count_of_factors(factors) > 0 or table.covariates is not None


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
    if (
        is_adjusted
    ):  # Rounding can swap two rows' estimates, and with them the draws of their errors.
        table = in_canonical_order(table)
    ranks = rank(table)
    if is_adjusted:
        hidden = hidden_factors([(ranks, table.covariates)], factors)[0] if factors else None
        ranks = adjusted(ranks, together(table.covariates, hidden))
    reads_no_numbers = isinstance(metric, str) and metric in (
        "discrete",
        "information",
        "precomputed",
    )
    if not reads_no_numbers and not isinstance(metric, Distances):
        warn_of_shared_cause(table, ranks)
    return table, ranks


def together(*covariates: Table | None) -> Table:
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
