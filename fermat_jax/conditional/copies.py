"""Columns that repeat another one's ranks, which are joined to it and to nothing else."""

import hashlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..pairs.pair_set import PairSet
from ..significance.copula import CopulaTest

# Columns that are almost all one value can be copies by chance. Such a match counts only if fewer
# than this many are expected in the table.
_CHANCE_COPIES = 0.01


class Copies(NamedTuple):
    original: np.ndarray
    copy: np.ndarray
    mi: np.ndarray
    p_values: np.ndarray


def find_copies(
    midpoints: np.ndarray,
    measured: PairSet,
    test: CopulaTest,
    measure: Callable,
    left_out: np.ndarray,
) -> Copies:
    """``measure`` gives the MI of listed pairs."""
    first = _originals(midpoints, measured, left_out)
    copy = np.flatnonzero(first != np.arange(len(first)))
    mi = measure(first[copy], copy)
    found = Copies(first[copy], copy, mi, test.p_values(first[copy], copy, mi))
    return Copies(*(field[found.p_values * measured.total <= _CHANCE_COPIES] for field in found))


def _originals(midpoints: np.ndarray, measured: PairSet, dead: np.ndarray) -> np.ndarray:
    """For each column, the first one with the same or the reversed ranks."""
    first: dict[bytes, int] = {}
    result = np.arange(len(midpoints))
    for place, k in enumerate(measured.order):
        if dead[k]:
            continue
        seen = midpoints[k] >= 0
        doubled = np.where(seen, np.round((2.0 * midpoints[k] - 1) * seen.sum()), 0).astype(
            np.int32
        )
        doubled *= np.sign(doubled[(doubled != 0).argmax()])
        digest = hashlib.blake2b(doubled.tobytes() + np.packbits(seen).tobytes()).digest()
        result[k] = first.setdefault(digest, k) if place < measured.rows else first.get(digest, k)
    return result
