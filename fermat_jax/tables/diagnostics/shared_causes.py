"""Checks for something that is not adjusted for and still moves most columns, and what it is."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from ..._runtime.checks import is_silenced, warn
from ..._runtime.columns import batches, default_names
from ..._runtime.threads import serial_blas
from ...copula.intervals import rank_intervals
from .. import Table
from ..ranks import Ranks
from ..totals import numeric_columns, unlogged
from .dependent_rows import idle_rows

# So many evenly spaced columns and rows are examined, so that the check costs little.
_MOST_COLUMNS, _MOST_ROWS = 128, 2000
# With fewer, a shared cause cannot be told from a few real edges.
_LEAST_COLUMNS, _LEAST_ROWS = 8, 20
# A factor moves a column if their correlation is this many standard errors.
_CLEAR = 2.5
# Groups of rows make false edges once they hold this share of a typical column's variance.
_LEAST_SHARE_BETWEEN = 0.2
# Proportions are often rounded to two or three places.
_ROUNDING = 0.02
# Centring d columns correlates them by -1 / d, which no test sees beyond this many times √n.
_WIDE = 5

_EFFECT = "Unrelated columns will then get edges"

# The factor follows a trait of the rows if it correlates this much with the trait's ranks.
_FOLLOWS = 0.7
# A depth changes all columns alike: the quartiles of their changes differ by under this share of
# the median change. A factor that is the subject, such as size, changes some far more than others.
_ALIKE = 0.6
# Counts thin out towards their largest value. Ratings and genotypes stop at a common one.
_MOST_SHARE_AT_TOP = 0.002
# A count that was logged and rounded is within this of a whole number.
_WHOLE = 0.01
# Estimated counts, as salmon's, are fractions, but at least this share of them are 0.
_SOME_ZEROS = 0.02
# In returns and other changes, a typical column's mean is within this many deviations of 0.
_CENTRED = 0.25
# The centred log-ratios of a row's zeros are tied. Chance ties a smaller share of its values.
_MANY_TIES = 0.2
# Beyond their noise, the covariances that a loading makes vary by under this share of their median.
_MOST_SPREAD = 0.25
# Given one more column, a hidden cause keeps at least half of a correlation, and a hub keeps none.
_LEAST_LEFT = 0.3
# A hub's own covariances are 1 / ρ times those between its neighbours, so at least this much more.
_HUB_EXCESS = 0.15


class Depth(NamedTuple):
    """The finding that a table's leading factor is its rows' depth or loading."""

    trait: str  # What the factor follows.
    are_whole: bool  # Whether the values are counts or their logs.


def warn_of_shared_cause(table: Table, ranks: Ranks) -> None:
    """Warn of proportions, log-ratios, a depth or groups of rows that will make false edges.

    ``ranks`` are those of the table, after any adjusting.
    """
    columns = numeric_columns(table)
    columns = columns[~ranks.uninformative[columns]]
    if is_silenced() or len(columns) < 3:
        return
    if not ranks.is_adjusted and (largest := _largest_part(table, columns)) is not None:
        warn(
            "Every row has the same total, as proportions do. When one part grows the others must "
            "shrink together, so unrelated columns will get edges. Adjust for the parts that "
            f"dominate, as with covariates=[{largest!r}]."
        )
    elif not ranks.is_adjusted and _are_harmful_log_ratios(table, columns):
        warn(
            f"Every row adds up to 0, as centred log-ratios do. {_EFFECT}, through the row's mean "
            "and its depth. Fit the raw counts with library_size=True."
        )
    elif len(columns) >= _LEAST_COLUMNS and table.n >= _LEAST_ROWS:
        columns = columns[:: -(-len(columns) // _MOST_COLUMNS)]
        with serial_blas:
            message = next(_causes(table, ranks, columns), None)
        if message and not idle_rows(table, columns):  # Those have their own warning.
            warn(message)


def _causes(table: Table, ranks: Ranks, columns: np.ndarray) -> Iterator[str]:
    """Yield a message for each depth or grouping that moves most of these columns."""
    midranks = ranks.midranks(columns)
    rows = slice(None, None, -(-table.n // _MOST_ROWS))
    values = table.block(columns)[:, rows].astype(float)
    # Scaling by the depth leaves it in how far the ranks stray from the middle. So does adjusting
    # for it, but only because the conditional ranks of small counts are wide intervals.
    features = midranks[:, rows], np.abs(midranks[:, rows] - 0.5)
    for feature in features[: 1 if _has_depth(table) else 2]:
        factor = _leading_factor(unit_rows(feature))
        if factor is not None and (depth := depth_behind(values, factor)):
            yield _advice(table, depth)
    for others, advice in (
        (table.set_aside, "was set aside, but {}. Name it in covariates=[{!r}]."),
        (table.covariates, "is adjusted for as a number, but {}. Name it in categorical=[{!r}]."),
    ):
        for name, codes in _groupings(others):
            if _share_between(midranks, codes) > _LEAST_SHARE_BETWEEN:
                fact = f"rows that share it are alike in most columns. {_EFFECT}"
                yield f"{name!r} {advice.format(fact, name)}"


def _has_depth(table: Table) -> bool:
    """Return whether the table is adjusted for its library size already."""
    return table.covariates is not None and "library size" in table.covariates.names


def _leading_factor(x: np.ndarray) -> np.ndarray | None:
    """Return the first principal component, by row and of length 1, if it moves most columns."""
    loadings = np.linalg.eigh(x @ x.T)[1][:, -1]
    factor = loadings @ x
    # Each column is compared with the factor that the others make.
    correlations = (x * unit_rows(factor - loadings[:, None] * x)).sum(1)
    moves_most = np.median(np.abs(correlations)) * x.shape[1] ** 0.5 > _CLEAR
    return factor / np.linalg.norm(factor) if moves_most else None


def _advice(table: Table, depth: Depth) -> str:
    """Write the warning of a depth, with the way out that suits the table."""
    fact = f"Most columns change with a row's depth or loading: {depth.trait}. {_EFFECT}"
    if _has_depth(table):
        return (
            f"{fact}. library_size has not removed it, so give it the raw counts of one assay, "
            "or try factors=1."
        )
    if depth.are_whole:
        return (
            f"{fact}, even after dividing by the totals. These look like raw counts or their "
            "logs, so use library_size=True."
        )
    return (
        f"{fact}, and scaling or logs do not prevent it. If these came from counts, fit the raw "
        "counts with library_size=True. Otherwise use factors=1."
    )


def _groupings(others: Table | None) -> Iterator[tuple[Hashable, np.ndarray]]:
    """Yield the names and codes of the numeric columns whose values recur. -1 is missing."""
    if others is None:
        return
    for k in numeric_columns(others):
        column = others.block(np.array([k]))[0]
        seen = ~np.isnan(column)
        values, codes = np.unique(column, return_inverse=True)
        if len(values) > 1 and seen.sum() - len(values) >= _LEAST_ROWS:
            yield others.names[k], np.where(seen, codes, -1)


def _share_between(midranks: np.ndarray, codes: np.ndarray) -> float:
    """Return a typical column's intraclass correlation, less its standard error."""
    rows = np.flatnonzero(codes >= 0)
    rows = rows[np.argsort(codes[rows], kind="stable")]
    _, starts, sizes = np.unique(codes[rows], return_index=True, return_counts=True)
    sums = np.add.reduceat(unit_rows(midranks[:, rows]), starts, 1)
    within = (1 - (sums**2 / sizes).sum(1)) * (len(rows) - 1) / (len(rows) - len(sizes))
    return float(1 - np.median(within) - (len(rows) - len(sizes)) ** -0.5)


def _are_harmful_log_ratios(table: Table, columns: np.ndarray) -> bool:
    """Return whether the rows are centred log-ratios, of few columns or with tied zeros."""
    if table.n < _LEAST_ROWS:
        return False
    glance = table.take_rows(slice(_LEAST_ROWS)).block(columns).astype(float)
    if not np.isfinite(glance).all():
        return False
    # Independent values would add up to about the root of their sum of squares.
    is_centred = (np.abs(glance.sum(0)) <= _ROUNDING * np.linalg.norm(glance, axis=0)).all()
    has_ties = np.mean(np.diff(np.sort(glance, 0), axis=0) == 0) > 0.5
    is_narrow = len(columns) < _WIDE * table.n**0.5
    return bool(is_centred and glance.any() and (has_ties or is_narrow))


def _largest_part(table: Table, columns: np.ndarray) -> Hashable | None:
    """Return the name of the largest column if all rows have one total, and otherwise None."""

    def are_equal(totals: np.ndarray) -> bool:
        totals = totals[totals > 0]  # An empty sample stays empty when it is scaled.
        return len(totals) > 1 and bool(np.ptp(totals) < 2 * _ROUNDING * totals.mean())

    if (table.block(columns[:_LEAST_COLUMNS]) < 0).any() or table.summary.infinite.any():
        return None
    parts = [columns[part] for part in batches(len(columns), table.n)]
    first_rows = table.take_rows(slice(_LEAST_COLUMNS))
    glance = np.nan_to_num(np.vstack(list(map(first_rows.block, parts))).astype(float))
    # The total of many unrelated columns is steady too, but no steadier than they make it.
    is_steady = are_equal(glance.sum(0)) and glance.sum(0).var() < 0.1 * glance.var(1).sum()
    if not is_steady or np.isin(glance, (0, 1)).all() or (glance < 0).any():
        return None
    totals, sizes = np.zeros(table.n), []
    for block in map(table.block, parts):
        totals += np.nansum(block, 0)
        sizes.append(np.nansum(block, 1))
    return table.names[columns[np.concatenate(sizes).argmax()]] if are_equal(totals) else None


def depth_behind(values: np.ndarray, factor: np.ndarray) -> Depth | None:
    """Return the depth that a ``factor`` follows, or None. ``values`` are [column, row].

    Ratings and returns have a factor as their subject, which is no depth.
    """
    values = np.where(np.isfinite(values), values, np.nan)[np.isfinite(values).any(1)]
    if (
        not len(values)
        or (values == np.nanmax(values)).sum() - 1 > _MOST_SHARE_AT_TOP * values.size
    ):
        return None
    is_amount = ~(values < 0).any(1)
    if are_amounts := 2 * is_amount.sum() >= len(values):
        values = values[is_amount]
    ties, means = (np.diff(np.sort(values, 0), axis=0) == 0).sum(0), np.nanmean(values, 1)[:, None]
    filled = np.where(np.isnan(values), means, values)
    totals = (filled / means.clip(1e-30) if are_amounts else filled).sum(0)
    traits = unit_rows(rank_intervals(np.stack([totals, ties])).midpoint.astype(float))
    by_total, by_ties = np.abs(traits @ factor) > _FOLLOWS
    are_whole = are_amounts and _are_whole(np.nan_to_num(values))
    # Counts always have a depth. Other values have to show that theirs is no network of links.
    were_counted = are_whole or (are_amounts and np.mean(values == 0) > _SOME_ZEROS)
    is_alike = by_total and _change_alike(filled, totals > np.median(totals))
    if is_alike and (were_counted or _is_one_loading(values)):
        return Depth("its total", are_whole)
    if by_ties and (are_amounts or ties.mean() > _MANY_TIES * len(values)):
        return Depth("its share of zeros or ties", are_whole)
    return None


def unit_rows(x: np.ndarray) -> np.ndarray:
    """Centre each row and scale it to a length of 1, with 0 where a value is missing."""
    seen = ~np.isnan(x)
    mean = np.nansum(x, 1, keepdims=True) / np.maximum(seen.sum(1, keepdims=True), 1)
    x = np.where(seen, x - mean, 0)
    return x / np.maximum(np.linalg.norm(x, axis=1, keepdims=True), 1e-12)


def _are_whole(amounts: np.ndarray) -> bool:
    """Return whether most amounts above 0 are counts, or the logs of counts."""
    sample = Table(amounts.T, default_names(len(amounts)))
    counts = (unlogged(sample) or sample).values
    return bool(np.mean(np.abs(counts - counts.round())[counts > 0] < _WHOLE) > 0.5)


def _change_alike(amounts: np.ndarray, is_deep: np.ndarray) -> bool:
    """Return whether deep rows raise all columns by one ratio, or by one difference of logs."""
    deep, shallow = (amounts[:, rows].mean(1) for rows in (is_deep, ~is_deep))
    changes = [(deep - shallow) / (np.abs(deep + shallow) + 1e-30), deep - shallow]
    low, middle, high = np.quantile(changes, [0.25, 0.5, 0.75], axis=1)
    return bool((high - low < _ALIKE * middle).any())


def _is_one_loading(values: np.ndarray) -> bool:
    """Return whether the columns' covariances are those that one loading of each row gives.

    A loading adds its variance to the covariance of every pair's logs, and is no column itself. The
    values may be logs already. Real links raise some covariances, so the top is left out.
    """
    if np.median(np.abs(np.nanmean(values, 1)) / np.nanstd(values, 1).clip(1e-30)) < _CENTRED:
        return False
    i, j = np.triu_indices(len(values), 1)
    seen = (~np.isnan(values)).astype(float)
    shared = np.maximum(seen @ seen.T, 1)
    for logs in [values] if (values <= 0).any() else [values, np.log(values)]:
        centred = np.nan_to_num(logs - np.nanmean(logs, 1, keepdims=True))
        covariance = centred @ centred.T / shared
        variance = covariance.diagonal().clip(1e-30)
        low, middle, high = np.quantile(covariance[i, j], [0.05, 0.5, 0.7])
        noise = np.median((variance[i] * variance[j] - middle**2) / shared[i, j])
        # Those quantiles of a normal variable are 2.17 deviations apart.
        is_even = middle > 0 and ((high - low) / 2.17) ** 2 - noise < (_MOST_SPREAD * middle) ** 2
        if is_even and not _is_star(covariance, middle):
            return True
    return False


def _is_star(covariance: np.ndarray, typical: float) -> bool:
    """Return whether one column is the cause of the others' dependence."""
    deviations, above = (
        covariance.diagonal().clip(1e-30) ** 0.5,
        np.triu_indices(len(covariance), 1),
    )
    r = covariance / np.outer(deviations, deviations)
    hub = r.sum(1).argmax()
    own = r[hub].clip(-0.9999, 0.9999)
    partial = (r - np.outer(own, own)) / np.sqrt(np.outer(1 - own**2, 1 - own**2))
    # A column with little noise stands in for a loading too, but covaries no more than the rest.
    stands_out = np.median(covariance[hub]) > (1 + _HUB_EXCESS) * typical
    return bool(stands_out and np.median(partial[above]) < _LEAST_LEFT * np.median(r[above]))
