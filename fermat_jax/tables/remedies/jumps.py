"""Finding a jump in the effect of a numeric covariate, which smooth functions cannot follow."""

import numpy as np
from scipy.special import chdtri

from ..adjust.depth import DEPTH
from ..adjust.design import design_of
from ..autocorrelation import unit_features
from ..base import Table
from ..convert import side_by_side
from ..totals import numeric_columns
from .glance import FALSE_ALARMS, Glance, independent_columns

_MOST_JUMPS = 4
# With fewer rows, the covariates' few functions leave too much else for a jump to be told.
_LEAST_ROWS = 80
# A step of which the smooth functions leave less than this many rows' worth is in their span.
_LEAST_LEFT = 0.25
# A strong smooth effect is fitted least well in this share of the rows at either end,
_OUTER = 0.05
# and elsewhere leaves ripples. So a jump must be this many times as clear as chance can make it.
_CLEAR = 2


def find_jumps(glance: Glance, named: Table) -> list[Table]:
    """List the jumps along the ``named`` covariates, each as a category of its two sides.

    Each is the step that explains most of what the covariates and the earlier jumps leave.
    """
    covariates, levels = glance.table.covariates, glance.features[:, 0]
    jumps: list[Table] = []
    columns = np.array([k for k in numeric_columns(named) if named.names[k] != DEPTH], int)
    numbers = named.block(columns)
    while covariates is not None and len(jumps) < _MOST_JUMPS and covariates.n >= _LEAST_ROWS:
        if not len(numbers) or (design := design_of(covariates)).groups is not None:
            break
        left = unit_features((levels - levels @ design.basis.T @ design.basis) * covariates.n**0.5)
        steps = [_best_step(left, design.basis, column[glance.rows]) for column in numbers]
        best = max(range(len(steps)), key=lambda k: steps[k][0])
        clearness, last = steps[best]
        if clearness < _CLEAR:
            break
        sides = np.where(np.isnan(numbers[best]), np.nan, numbers[best] > last)
        name = f"{named.names[columns[best]]} > {last:g}"
        jumps.append(Table(sides[:, None], [name], unordered=frozenset({0})))
        covariates = side_by_side(covariates, jumps[-1].take_rows(glance.rows))
    return jumps


def _best_step(left: np.ndarray, basis: np.ndarray, covariate: np.ndarray) -> tuple[float, float]:
    """Return the clearest step along a covariate, as its statistic over the limit and its place.

    It has to move the columns together, or two of them by themselves.
    """
    n, order = len(covariate), np.argsort(covariate, kind="stable")
    ordered = covariate[order]
    # By place: the squared length that the basis leaves of a step there.
    size = np.arange(1, n) - np.square(basis[:, order[:-1]].cumsum(1, float)).sum(0)
    is_inner = np.abs(np.arange(1, n) / n - 0.5) < 0.5 - _OUTER
    places = np.flatnonzero((ordered[1:] > ordered[:-1]) & (size > _LEAST_LEFT) & is_inner)
    if not len(places):
        return 0, np.nan
    chi2 = left[:, order].cumsum(1)[:, places] ** 2 * (n - len(basis)) / size[places]
    level, worth = FALSE_ALARMS / len(places), independent_columns(left)
    together = chi2.mean(0) * worth / chdtri(worth, level)
    alone = np.partition(chi2, -2, 0)[-2] / chdtri(1, level / len(left))
    clear = np.maximum(together, alone)
    return float(clear.max()), ordered[places[clear.argmax()]].item()
