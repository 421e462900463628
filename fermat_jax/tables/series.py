"""The changes from row to row of a series."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from .._runtime.aliases import TableLike
from .base import Table
from .convert import side_by_side
from .foreign import without_annotations
from .totals import numeric_columns


def differenced(table: Table, source: TableLike = None) -> Table:
    """Each row less the one before. Categories stay, as do the booleans of the frame ``source``.

    A numeric covariate counts both as it is and by its change: a market's level moves the levels
    of prices, but a month or a dose sets their changes.
    """
    later = table.take_rows(slice(1, None))
    values = table.block(np.arange(table.d)).T
    values = values.astype(np.result_type(float, values.dtype))
    dtypes = dict(getattr(without_annotations(source), "dtypes", {}))
    flags = {name for name, dtype in dtypes.items() if dtype.kind == "b"}
    numbers = [k for k in numeric_columns(table) if table.names[k] not in flags]
    with np.errstate(invalid="ignore"):  # The change between two infinite values is missing.
        values[1:, numbers] = np.diff(values[:, numbers], axis=0)
    if table.covariates is not None and later.covariates is not None:
        changes = differenced(table.covariates, source)
        varying = np.intersect1d(
            numeric_columns(changes), np.flatnonzero(~changes.summary.constant)
        )
        if len(varying):
            names: list[Hashable] = [f"the change in {changes.names[k]}" for k in varying]
            changes = replace(changes.take_columns(varying), names=names)
            later = replace(later, covariates=side_by_side(later.covariates, changes))
    return replace(later, values=values[1:])
