"""The one function that fits a graph, which estimators, commands and sweeps all call."""

from collections.abc import Callable
from dataclasses import replace

from .._runtime.aliases import TableLike
from .._runtime.devices import running_on
from ..pairs.metrics.custom import Distances
from ..tables import Table
from ..tables.roles import Selection
from .inputs import read, read_more
from .methods.kite import kite, start_on_each
from .record import record_of
from .result import Fit
from .settings import Settings


def fit(settings: Settings, x: TableLike | Selection, holdout: TableLike = None) -> Fit:
    """Find the graph of a table.

    Args:
        settings: The method and all its options.
        x: Samples in rows, in any form. A caller that needs the table first, or fits several parts
            of it, passes the ``Selection`` that :func:`read` gave.
        holdout: Other rows of the same columns, for the rules of pruning that score such rows.
    """
    with running_on(settings.devices):
        selection = x if isinstance(x, Selection) else read(settings, x)
        table, record = selection.table, record_of(settings, selection)
        held_out = None if holdout is None else read_more(settings, holdout, table, record)
        if settings.metric_name == "precomputed":
            matrix, width = settings.metric if settings.has_samples else x, len(record.columns)
            distances = Distances.of(
                matrix, table.names, record.positions, width, settings.has_samples
            )
            if not settings.has_samples:  # The distances go in as the metric, so only names matter.
                table = table.take_rows(slice(1))
            settings = replace(settings, metric=distances)
        settings = by_name(settings, selection)

        # The conditional model is imported late, since a short command spends its time on imports.
        if settings.lags:
            from .methods.series import lagged_kite

            return lagged_kite(settings, record, table)
        if settings.is_conditional:
            from .methods.conditional import conditional_kite

            return conditional_kite(settings, record, table)
        return kite(settings, record, table, held_out)


def start_fits(settings: Settings, tables: list[Table]) -> Callable[[], list[Fit]]:
    """Start KITE on small tables of one shape, which share a call to the device.

    Every column is a variable. The function that is returned ends the fits, so the caller is free
    while the device works.
    """
    records = [record_of(settings, Selection.of_all(table)) for table in tables]
    return start_on_each(settings, records, tables)


def by_name(settings: Settings, selection: Selection) -> Settings:
    """Name the regulators and the knowledge as the selected table does."""
    return replace(settings, regulators=selection.regulators, knowledge=selection.knowledge)
