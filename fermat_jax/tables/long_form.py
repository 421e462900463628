"""The sign that a table has a row for each measurement, and not for each sample."""

from itertools import permutations

import numpy as np
import pandas as pd

from .levels import FEW_LEVELS

# Exports in this form add columns such as a unit, a plate and a flag, but are never wide.
_MOST_COLUMNS = 24
_LEAST_VARIABLES = 3
# Most samples have most of the measurements.
_LEAST_FILLED = 0.5


def require_wide(frame: pd.DataFrame, among: np.ndarray) -> None:
    """Refuse a table whose columns at ``among`` are in long form, and say how to pivot it.

    Two columns then name each row's cell in a grid of samples and variables, and just one other
    varies within both.
    """
    if not 3 <= len(among) <= _MOST_COLUMNS:
        return
    columns = [frame.iloc[:, k] for k in among]
    if all(column.dtype.kind != "O" for column in columns):
        return
    try:
        codes = [pd.factorize(column, use_na_sentinel=False)[0] for column in columns]
    except TypeError:  # Cells such as lists, which the conversion refuses by name.
        return
    sizes = np.array([code.max() + 1 for code in codes])

    def varies_within(k: int, other: int) -> bool:
        return len(np.unique(codes[other] * sizes[k] + codes[k])) > sizes[other]

    for a, b in permutations(np.argsort(-sizes, kind="stable"), 2):
        # Column a is tried as the samples, and column b as the variables' names.
        is_grid = _LEAST_FILLED * sizes[a] * sizes[b] <= len(frame) <= sizes[a] * sizes[b]
        if not is_grid or sizes[a] <= FEW_LEVELS or sizes[b] < _LEAST_VARIABLES:
            continue
        cells = codes[a] * sizes[b] + codes[b]
        if columns[b].dtype.kind != "O" or len(np.unique(cells)) < len(frame):
            continue
        rest = [k for k, c in enumerate(columns) if k not in (a, b) and c.dtype.kind in "iuf"]
        rest = rest or [k for k in range(len(columns)) if k not in (a, b)]
        # A flag or a plate has few values, and a fact about a sample or a variable follows that.
        values = [k for k in rest if len(rest) == 1 or sizes[k] > FEW_LEVELS]
        values = [k for k in values if varies_within(k, a) and varies_within(k, b)]
        if len(values) == 1:
            sample, variable, value = (columns[k].name for k in (a, b, values[0]))
            raise ValueError(
                f"This looks like a long table, with one {value!r} for each {sample!r} and "
                f"{variable!r}. Each variable needs a column of its own: in pandas, use "
                f"frame.pivot(index={sample!r}, columns={variable!r}, values={value!r}), or swap "
                "the first two if they are the other way round. If each row is a sample, "
                f"name {variable!r} in categorical=."
            )
