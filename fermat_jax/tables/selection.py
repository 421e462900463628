"""Choosing columns by name or position, matching inputs by label, and splitting rows."""

import difflib
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from .._runtime.aliases import ColumnChoice, TableLike
from .._runtime.checks import check_fraction, is_whole, listed, warn
from .base import MIN_ROWS, Table
from .convert import as_table, as_text


def as_list(choice: object) -> list:
    """Return several names or numbers as a list, and a single one in a list of its own."""
    if isinstance(choice, Iterable) and not isinstance(choice, str):
        return list(choice)
    return [choice]


def find_columns(
    names: Sequence[Hashable], wanted: ColumnChoice, role: str, every: bool = False
) -> np.ndarray:
    """Return the positions of the ``wanted`` names, in the table's order.

    A whole number may be a position, and a 0 or 1 for every column is a mask. Unless ``every`` one
    is needed, those that are not found are left out with a warning. ``role`` names them in
    messages.
    """
    items = as_list(wanted)
    if len(items) == len(names) > 2 and all(item in (0, 1) for item in items) and any(items):
        return np.flatnonzero(np.array(items))  # A mask.
    positions: dict[str, list[int]] = {}
    for k, name in enumerate(names):
        positions.setdefault(str(name), []).append(k)
    by_position = not any(map(is_whole, names))
    found, lost = set(), []
    for item in items:
        if str(item) in positions:
            found.update(positions[str(item)])
        elif by_position and is_whole(item) and 0 <= item < len(names):
            found.add(int(item))
        else:
            lost.append(str(item))
    hints = ", ".join(_with_near_matches(name, positions) for name in lost[:10])
    if not found:
        raise ValueError(
            f"None of the {role} is in the table: {hints or 'the list is empty'}. Its columns "
            f"are {listed(names, 5)}."
        )
    if lost and every:
        raise ValueError(f"Not all the {role} are in the table: {hints}. Correct or remove them.")
    if lost:
        warn(f"Left out {len(lost)} of the {role}, not found in the table: {hints}.")
    return np.array(sorted(found))


def find_column(names: Sequence[Hashable], wanted: Hashable) -> int:
    """Return the position of one variable, which is given by name or position."""
    try:
        return int(find_columns(names, [wanted], "")[0])
    except ValueError:
        raise ValueError(
            f"There is no variable {_with_near_matches(str(wanted), map(str, names))}. The "
            f"variables are {listed(names, 5)}."
        ) from None


def _with_near_matches(name: str, names: Iterable[str]) -> str:
    """Quote a name that was not found, with up to three that may have been meant."""
    folded = {other.casefold(): other for other in names}
    near = difflib.get_close_matches(name.casefold(), folded, n=3)
    return repr(name) + (f" (did you mean {listed(folded[k] for k in near)}?)" if near else "")


def table_of_columns(x: TableLike, positions: np.ndarray, text: Iterable[int] = ()) -> Table:
    """Make a table of the columns of ``x`` at these positions.

    Of the columns taken, those at the places ``text`` are read as text, unless they hold numbers.
    """
    if isinstance(x, pd.DataFrame):
        is_whole_frame = np.array_equal(positions, np.arange(x.shape[1]))
        frame = x.copy(deep=False) if is_whole_frame else x.iloc[:, positions].copy(deep=False)
        for k in text:
            column = frame.iloc[:, k]
            is_category = isinstance(column.dtype, pd.CategoricalDtype)
            if column.dtype.kind not in "biufc" and not is_category:
                frame.isetitem(k, as_text(column))
        return as_table(frame)
    table = as_table(x)
    is_whole_table = np.array_equal(positions, np.arange(table.d))
    return table if is_whole_table else table.take_columns(positions)


def split_rows(n: int, fraction: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Draw the rows to fit on, and the held-out ``fraction``."""
    held = round(n * check_fraction("holdout_fraction", fraction))
    if min(held, n - held) < MIN_ROWS:
        raise ValueError(
            f"Holding out {fraction:.0%} of n_samples={n} leaves fewer than {MIN_ROWS} rows on one "
            "side. Use more rows, or pass a held-out set as holdout=."
        )
    order = np.random.default_rng(seed).permutation(n)
    return np.sort(order[held:]), np.sort(order[:held])


def is_reordering(labels: pd.Index, wanted: pd.Index) -> bool:
    """Return whether ``labels`` are the ``wanted`` ones, each once, in another order."""
    if len(labels) != len(wanted) or labels.equals(wanted):
        return False
    return labels.is_unique and wanted.is_unique and set(labels) == set(wanted)


def by_column(values: TableLike, names: Sequence[Hashable]) -> TableLike:
    """Put a frame's columns or a Series' entries in the order of ``names``, if it has those."""
    if isinstance(values, pd.DataFrame | pd.Series):
        wanted = pd.Index(names)
        if is_reordering(values.keys(), wanted):
            return values[wanted] if isinstance(values, pd.DataFrame) else values.loc[wanted]
    return values
