"""A shared cause that cannot be removed, or cannot be told from the table's subject."""

import numpy as np

from ..._runtime.checks import is_silenced, warn
from ..._runtime.columns import at_most
from ...copula.intervals import rank_intervals
from ..adjust.depth import DEPTH
from ..autocorrelation import unit_features
from ..base import Table
from ..levels import FEW_LEVELS
from ..ranks import Ranks
from ..totals import numeric_columns
from .counts import LEAST_COLUMNS, MOST_EMPTY, WIDE, is_in_every_pair
from .glance import LEAST_ROWS, evenly_spaced
from .parts import ROUNDING, variances_of_parts

# So many evenly spaced columns and rows are examined, so that the check costs little.
_MOST_COLUMNS, _MOST_ROWS = 128, 2000
# One total correlates d columns by -1 / d, which no test sees beyond this many times √n.
_MANY_PARTS = 0.5
# Centring logs does so too, and also passes on each row's depth.
_MANY_LOGS = 5
# A factor moves a column if their correlation is this many standard errors.
_CLEAR = 2.5
# It follows a trait of the rows if it correlates this much with the trait's ranks.
_FOLLOWS = 0.7
# Ratings and genotypes stop at a common top, which more than this share of the cells have.
_MOST_SHARE_AT_TOP = 0.002
# The centred log-ratios of a row's zeros are tied. Chance ties a smaller share of its values.
_MANY_TIES = 0.2
# In returns and other changes, a typical column's mean is within this many deviations of 0.
_CENTRED = 0.25
# Beyond their noise, the covariances that a loading makes vary by under this share of their median.
_MOST_SPREAD = 0.25
# The variance of a loading's logarithm, to any usual base.
_LEAST_LOADING, _MOST_LOADING = 0.05, 4

_EFFECT = "Unrelated columns will then get edges"
_RAW_COUNTS = "If these came from counts, fit the raw counts."


def check_shared_cause(table: Table, ranks: Ranks, refuses: bool) -> None:
    """Look for a fixed total or a loading, in the ``ranks`` after any adjusting.

    A fixed total is a fact, so a fit that ``refuses`` stops at it. A loading is only a guess.
    """
    columns = numeric_columns(table)
    columns = columns[~ranks.uninformative[columns]]
    if is_silenced() or len(columns) < 3 or table.n < LEAST_ROWS:
        return
    if table.covariates is not None and DEPTH in table.covariates.names:
        return  # A factor that is left beside the depth, such as the type of cell, is the subject.
    if not ranks.is_adjusted and (harm := _harm_of_fixed_total(table, columns)):
        if refuses:
            raise ValueError(f"{harm} To fit the values as they are, pass library_size=False.")
        warn(harm)
    elif trait := _trait_behind(table, ranks, evenly_spaced(columns, _MOST_COLUMNS)):
        warn(
            f"Most columns change with a row's depth or loading: {trait}. {_EFFECT}. {_RAW_COUNTS} "
            "Otherwise use factors=1, or library_size=False if that is what you study."
        )


def _harm_of_fixed_total(table: Table, columns: np.ndarray) -> str:
    """Say how the rows' one total joins unrelated columns, or return "" if it does not."""
    if len(columns) < _MANY_PARTS * table.n**0.5 and variances_of_parts(table, columns) is not None:
        return (
            "Every row has the same total, as proportions do. When one of so few parts grows the "
            "others must shrink, so unrelated ones get edges. If you have the amounts, fit those."
        )
    if _are_harmful_log_ratios(table, columns):
        return (
            f"Every row adds up to 0, as centred log-ratios do. {_EFFECT}, through the row's mean "
            f"and its depth. {_RAW_COUNTS}"
        )
    return ""


def _are_harmful_log_ratios(table: Table, columns: np.ndarray) -> bool:
    """Return whether the rows are centred log-ratios, of few columns or with tied zeros."""
    first = table.take_rows(slice(LEAST_ROWS)).block(columns).astype(float)
    if not np.isfinite(first).all() or not first.any():
        return False
    first /= np.abs(first).max()
    # Independent values would add up to about the root of their sum of squares.
    if (np.abs(first.sum(0)) > ROUNDING * np.linalg.norm(first, axis=0)).any():
        return False
    has_ties = np.mean(np.diff(np.sort(first, 0), axis=0) == 0) > 0.5
    return bool(has_ties or len(columns) < _MANY_LOGS * table.n**0.5)


def _trait_behind(table: Table, ranks: Ranks, columns: np.ndarray) -> str:
    """Name the trait of the rows that a factor of most of these columns follows, or return ""."""
    rows = at_most(_MOST_ROWS, table.n)
    values = table.block(columns)[:, rows].astype(float)
    values[np.isinf(values)] = np.nan
    # Flags and small whole numbers are tied within a row whatever its depth.
    is_fine = (np.diff(np.sort(values)) > 0).sum(1) > FEW_LEVELS
    columns, values = columns[is_fine], values[is_fine]
    if len(columns) < LEAST_COLUMNS:
        return ""
    if (values == np.fmax.reduce(values, None)).sum() - 1 > _MOST_SHARE_AT_TOP * values.size:
        return ""
    ties = (np.diff(np.sort(values, 0), axis=0) == 0).sum(0)
    # No library is empty, but many days have no rain at any station.
    has_ties = ties.mean() > _MANY_TIES * len(values) and np.mean(~values.any(0)) < MOST_EMPTY
    # A few sizes or scores with a common factor look the same as peak areas with a loading.
    has_loading = len(columns) >= WIDE and _is_one_loading(values)
    if not (has_ties or has_loading):
        return ""
    midranks = ranks.midranks(columns)[:, rows]
    if has_loading and _leading_factor(midranks) is not None:
        return "its total"
    # Scaling by the depth leaves it in how far the ranks stray from the middle. So does adjusting
    # for it, but only because the conditional ranks of small counts are wide intervals.
    by_ties = unit_features(rank_intervals(ties[None]).midpoint[0])
    for feature in [midranks] if ranks.is_adjusted else [midranks, np.abs(midranks - 0.5)]:
        if (factor := _leading_factor(feature)) is not None and abs(by_ties @ factor) > _FOLLOWS:
            return "its share of zeros or ties"
    return ""


def _leading_factor(features: np.ndarray) -> np.ndarray | None:
    """Return the first principal component, by row and of length 1, if it moves most columns."""
    x = unit_features(features)
    loadings = np.linalg.eigh(x @ x.T)[1][:, -1]
    factor = loadings @ x
    # Each column is compared with the factor that the others make.
    correlations = np.vecdot(x, unit_features(factor - loadings[:, None] * x))
    moves_most = np.median(np.abs(correlations)) * x.shape[1] ** 0.5 > _CLEAR
    return factor / np.linalg.norm(factor) if moves_most else None


def _is_one_loading(values: np.ndarray) -> bool:
    """Return whether the columns' covariances are those that one loading of each row gives.

    A loading adds its variance to the covariance of every pair's logs, and is no column itself. The
    values may be logs already. Real links raise some covariances, so the top is left out.
    """
    values = values[np.isfinite(values).sum(1) > 1]
    if np.nanmax(np.abs(values)) > np.finfo(np.float32).max:  # Their squares could overflow.
        return False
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
        # Amounts differ far more between columns than a loading moves them, and sizes move less.
        is_loading = _LEAST_LOADING < middle < min(np.nanmean(logs, 1).var(), _MOST_LOADING)
        if is_even and is_loading and is_in_every_pair(covariance, values.shape[1]):
            return True
    return False
