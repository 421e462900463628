"""Finding the columns that repeat another's ranks. Each is joined to its original alone."""

import hashlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._runtime.columns import batches
from ..copula.intervals import MISSING
from ..pairs.sets import PairSet
from ..pairs.significance.base import IndependenceTest
from ..tables.ranks import Ranks
from .model import Model


class Copies(NamedTuple):
    """The columns that have the same ranks as another, or the reversed ones. Each has one entry."""

    original: np.ndarray  # The column that it repeats.
    copy: np.ndarray  # The column itself.
    mi: np.ndarray  # The MI of the two.
    p_values: np.ndarray  # The p-value of that MI.

    def usable(self, ranks: Ranks) -> np.ndarray:
        """Return by column whether it enters the model: it is neither uninformative nor a copy."""
        return ~ranks.uninformative & ~np.isin(np.arange(ranks.d), self.copy)


def find_copies(
    ranks: Ranks,
    measured: PairSet,
    test: IndependenceTest,
    measure: Callable[[np.ndarray, np.ndarray], np.ndarray],
    model: Model,
) -> Copies:
    """Find the copies among the ``measured`` pairs. ``measure(i, j)`` gives listed pairs' MI."""
    originals = _originals(_digests(ranks), measured, ranks.uninformative)
    copy = np.flatnonzero(originals != np.arange(len(originals)))
    original = originals[copy]
    mi = measure(original, copy)
    p_values = test.p_values(original, copy, mi)
    # Columns that are almost all one value can be copies by chance.
    is_real = p_values * measured.total <= model.chance_copies
    return Copies(
        original=original[is_real], copy=copy[is_real], mi=mi[is_real], p_values=p_values[is_real]
    )


def _digests(ranks: Ranks) -> list[bytes]:
    """Hash each column, so that the same or reversed ranks, and matching categories, hash alike."""
    digests = []
    for part in batches(ranks.d, ranks.n):
        midpoints = ranks.intervals(np.arange(ranks.d)[part]).midpoint
        seen = midpoints != MISSING
        # Twice a centred rank is a whole number, and reversing the column only changes its sign.
        doubled = np.round((2 * midpoints - 1) * seen.sum(1, keepdims=True) * seen).astype(np.int32)
        first_nonzero = np.take_along_axis(doubled, (doubled != 0).argmax(1)[:, None], 1)
        doubled *= np.sign(first_nonzero)
        doubled[~seen] = np.iinfo(np.int32).max
        digests += [hashlib.blake2b(row.tobytes()).digest() for row in doubled]
    for k, codes in ranks.categories.by_column().items():
        digests[k] = hashlib.blake2b(codes.tobytes()).digest()
    return digests


def _originals(digests: list[bytes], measured: PairSet, uninformative: np.ndarray) -> np.ndarray:
    """Return for each column the first with its digest that it is measured against, or itself."""
    first_with: dict[bytes, int] = {}
    originals = np.arange(len(digests))
    for place, k in enumerate(measured.order):
        if uninformative[k]:
            continue
        if place < measured.rows:  # With regulators, only they are measured against the others.
            first_with.setdefault(digests[k], k)
        originals[k] = first_with.get(digests[k], k)
    return originals
