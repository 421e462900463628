"""Before any pair is measured: the user's input becomes the table that the metric reads."""

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from .._runtime.checks import check_count
from ..adjust.conditional_ranks import adjusted
from ..adjust.factors import hidden_factors
from ..diagnostics.dependent_rows import warn_of_dependent_rows
from ..diagnostics.shared_causes import warn_of_totals
from ..formats.reader import open_input, read_if_path
from ..tables import Table
from ..tables.convert import as_columns, side_by_side
from ..tables.foreign import without_annotations
from ..tables.levels import with_two_valued_as_categories
from ..tables.roles import Roles, Selection, select, with_known_covariates
from ..tables.selection import rows_like


def is_default(metric: Any) -> bool:
    return isinstance(metric, str) and metric == "copula"


def read(x: Any, arguments: dict[str, Any]) -> Selection:
    """``arguments`` are an estimator's. Those that give columns a role are used."""
    given = {name: arguments[name] for name in Roles._fields if name in arguments}
    takes_any_table = "covariates" in arguments and is_default(arguments.get("metric", "copula"))
    opened = open_input(x, arguments.get("layer"))
    return select(opened, Roles(**given, sets_aside=takes_any_table))


def read_two(x: Any, y: Any, arguments: dict[str, Any]) -> tuple[Table, int]:
    """Both tables' variables side by side, and how many are those of ``x``.

    Covariates, the layer and the most variable columns are those of ``x``. So are categorical
    ones, unless only ``y`` has that name.
    """
    opened = open_input(x, arguments["layer"])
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


def warn_of_shared_causes(table: Table, arguments: dict[str, Any]) -> None:
    """Of whatever would make unrelated columns dependent, and is not adjusted for."""
    warn_of_dependent_rows(table)
    metric = arguments.get("metric")
    reads_categories = isinstance(metric, str) and metric in ("discrete", "information")
    if table.covariates is None and not arguments.get("factors") and not reads_categories:
        warn_of_totals(table)


def needs_adjusting(table: Table, factors: Any) -> bool:
    return check_count("factors", 0 if factors is None else factors, 0) > 0 or bool(
        table.covariates
    )


def for_metric(table: Table, metric: Any, factors: Any) -> Table:
    if not is_default(metric):
        if needs_adjusting(table, factors):
            name = f"The metric {metric!r}" if isinstance(metric, str) else "Your own metric"
            raise ValueError(
                f"{name} cannot adjust for covariates, library_size or factors. Use "
                'metric="copula".'
            )
        return table
    table = with_known_covariates(table)
    table.require_rows()
    table = with_two_valued_as_categories(table)
    if not needs_adjusting(table, factors):
        return table
    covariates = table.covariates, hidden_factors(table, factors) if factors else None
    return adjusted(table, reduce(side_by_side, filter(None, covariates)))
