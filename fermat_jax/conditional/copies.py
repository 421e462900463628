"""Columns that repeat another one's ranks, which are joined to it and to nothing else."""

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
    original: np.ndarray
    copy: np.ndarray
    mi: np.ndarray
    p_values: np.ndarray

    def usable(self, ranks: Ranks) -> np.ndarray:
        """By column: it is neither uninformative nor a copy."""
        return ~ranks.uninformative & ~np.isin(np.arange(ranks.d), self.copy)


def find_copies(
    ranks: Ranks,
    measured: PairSet,
    test: IndependenceTest,
    measure: Callable[[np.ndarray, np.ndarray], np.ndarray],
    model: Model,
) -> Copies:
    """``measure`` gives the MI of listed pairs."""
    first = _originals(_digests(ranks), measured, ranks.uninformative)
    copy = np.flatnonzero(first != np.arange(len(first)))
    mi = measure(first[copy], copy)
    found = Copies(first[copy], copy, mi, test.p_values(first[copy], copy, mi))
    # Columns that are almost all one value can be copies by chance.
    is_real = found.p_values * measured.total <= model.chance_copies
    return Copies(*(field[is_real] for field in found))


def _digests(ranks: Ranks) -> list[bytes]:
    """Equal for numbers with the same or the reversed ranks, and for categories that match."""
    found = []
    for part in batches(ranks.d, ranks.n):
        midpoints = ranks.intervals(np.arange(ranks.d)[part]).midpoint
        seen = midpoints != MISSING
        doubled = np.round((2 * midpoints - 1) * seen.sum(1, keepdims=True) * seen).astype(np.int32)
        doubled *= np.sign(np.take_along_axis(doubled, (doubled != 0).argmax(1)[:, None], 1))
        doubled[~seen] = np.iinfo(np.int32).max
        found += [hashlib.blake2b(row.tobytes()).digest() for row in doubled]
    for k, codes in ranks.categories.by_column().items():
        found[k] = hashlib.blake2b(codes.tobytes()).digest()
    return found


def _originals(digests: list[bytes], measured: PairSet, uninformative: np.ndarray) -> np.ndarray:
    """For each column, the first one with its digest that it is measured against."""
    first: dict[bytes, int] = {}
    result = np.arange(len(digests))
    for place, k in enumerate(measured.order):
        if not uninformative[k]:
            result[k] = (first.setdefault if place < measured.rows else first.get)(digests[k], k)
    return result
