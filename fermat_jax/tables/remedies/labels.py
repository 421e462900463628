"""Finding the labels that recur: an id or a date that groups the rows, runs, and units."""

from collections.abc import Hashable, Iterator

import numpy as np
from scipy.special import chdtri

from ..base import Table
from ..totals import numeric_columns
from .glance import (
    FALSE_ALARMS,
    MOST_COARSE,
    Glance,
    group_means,
    independent_columns,
    without_groups,
)

# A label recurs if so many rows have one that an earlier row has.
_LEAST_REPEATS = 10
# A column with gaps in more than the rest of the rows is a remark, and labels nothing.
_LEAST_FILLED = 0.8
# Groups matter once they raise the variance of a typical pair's correlation by this share.
_LEAST_EXCESS = 0.5
# A run has so many steps, and a step from one run to another is this many times as large.
_LEAST_STEPS, _LEAST_JUMP = 3, 3
# So many categories are tried as runs or as units.
_MOST_TRIED = 16

#: A column's name, and each row's number among its values.
Labelled = tuple[Hashable, np.ndarray]


def recurring(table: Table, labels: Table | None) -> list[Labelled]:
    """List the labels, and the covariates that are taken as numbers, whose values recur.

    Those with the fewest values come first, since finer ones may only repeat what they say.
    """
    known = table.covariates
    found = list(_recurring(labels, None))
    if known is not None:
        found = [(name, codes) for name, codes in found if name not in known.names]
        found += _recurring(known, numeric_columns(known))
    return sorted(found, key=lambda labelled: labelled[1].max())


def _recurring(table: Table | None, columns: np.ndarray | None) -> Iterator[Labelled]:
    """Yield those of these columns, by default all, whose values recur. A gap is a value too."""
    if table is None:
        return
    for k in range(table.d) if columns is None else columns.tolist():
        codes = np.unique(table.block(np.array([k]))[0], return_inverse=True)[1]
        is_filled = table.summary.observed[k] >= _LEAST_FILLED * table.n
        if is_filled and 0 < codes.max() < len(codes) - _LEAST_REPEATS:
            yield table.names[k], codes


def _categories(table: Table | None) -> list[Labelled]:
    return (
        []
        if table is None
        else list(_recurring(table, np.array(sorted(table.unordered))[:_MOST_TRIED]))
    )


def groups_the_rows(glance: Glance, codes: np.ndarray) -> bool:
    """Return whether the rows of a group are alike, beyond what other columns account for.

    In groups of m rows, two columns with the intraclass correlations a and b have a correlation
    whose variance is 1 + (m - 1) a b times that of independent rows.
    """
    levels = glance.given(glance.table.covariates)[:, 0]
    coarse = glance.coarse_columns()
    if len(coarse) <= MOST_COARSE:  # A date may only follow a species or a site that is a variable.
        levels = np.delete(levels, list(coarse), 0)
        for own in coarse.values():
            if own.max() < codes.max() / 2:
                levels = without_groups(levels, own)
    levels, codes = levels[levels.any(1)], np.unique(codes[glance.rows], return_inverse=True)[1]
    sizes, n = np.bincount(codes), len(codes)
    if len(levels) < 2 or not 1 < len(sizes) < n:
        return False
    between = np.mean(np.square(group_means(levels, codes)) @ sizes)
    worth = independent_columns(levels)
    is_clear = between * (n - 1) * worth > chdtri((len(sizes) - 1) * worth, FALSE_ALARMS)
    intraclass = 1 - (1 - between) * (n - 1) / (n - len(sizes))
    return bool(is_clear and (sizes @ sizes / n - 1) * intraclass**2 > _LEAST_EXCESS)


def find_units(table: Table, labels: Table | None, groups: np.ndarray) -> Labelled | None:
    """Find the column with the fewest labels that each lie within one of the compared groups.

    Each group must have several, or the labels would be no more than the groups' own.
    """
    found = []
    for name, codes in [
        *_recurring(labels, None),
        *_categories(table.covariates),
        *_categories(table),
    ]:
        in_groups = np.unique([codes, groups], axis=1)[1]
        if len(in_groups) == codes.max() + 1 and np.bincount(in_groups).min() > 1:
            found.append((name, codes))
    return min(found, key=lambda labelled: labelled[1].max(), default=None)


def find_runs(table: Table, labels: Table | None, pinned: frozenset[Hashable]) -> Labelled | None:
    """Find a column of labels within which each row is far closer to the one before."""
    # Labels that are numbers mostly stand at one end of the table.
    ends = np.unique(np.clip([0, 1, table.d - 1], 0, table.d - 1))
    offered = [*_recurring(labels, None), *_recurring(table.covariates, None)]
    offered += [*_categories(table), *_recurring(table, ends)]
    offered = [
        one for one in offered if one[0] not in pinned and _LEAST_STEPS * one[1].max() < table.n
    ]
    if not offered or (glance := Glance.at(table)) is None:
        return None
    best, found = float(_LEAST_JUMP), None
    for name, codes in offered:
        is_other = [table.names[k] != name and k not in table.unordered for k in glance.columns]
        levels, own = glance.features[is_other, 0], codes[glance.rows]
        order = np.argsort(own, kind="stable")
        within = np.diff(levels[:, order])[:, np.diff(own[order]) == 0]
        across = np.diff(levels)[:, np.diff(own) != 0]
        if len(levels) > 1 and within.size and across.size:
            jump = np.median(np.square(across).mean(1) / np.square(within).mean(1).clip(1e-30))
            best, found = (jump, (name, codes)) if jump > best else (best, found)
    return found
