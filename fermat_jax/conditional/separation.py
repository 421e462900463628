"""Which pairs owe their dependence to a third column that a regression follows too loosely."""

from typing import NamedTuple

import numpy as np

from .candidates import Candidates, look_up
from .device import OnDevice
from .features import STRATUM_ROWS
from .z_scores import ZScores, of_chi_square

# A pair is tested against this many nodes: those most strongly tied to both its ends.
_CONDITIONING_VARIABLES = 2
# A conditioning variable needs this much information with both ends, times the number of rows.
_LEAST_REACH = 5
# Strata separate a pair if they leave less than this share of the z-score that a line leaves.
_SEPARATED = 0.5


class _Tests(NamedTuple):
    pair: np.ndarray
    given_columns: np.ndarray  # Two, which may be the same.
    links: np.ndarray  # The pairs that join its ends to the conditioning variables.
    z: np.ndarray
    separates: np.ndarray


class Separation:
    """Pairs are tested as they become likely, each only once."""

    def __init__(
        self, device: OnDevice, scores: ZScores, strength: np.ndarray, backbone: np.ndarray
    ) -> None:
        self.device, self.scores, pairs = device, scores, scores.pairs
        self.strength, self.backbone = strength, backbone
        # A pair's z-score can be no larger than this.
        self.ceiling = np.full(len(pairs), np.inf)
        self.done: list[_Tests] = []
        self.most_joint = min(device.most_strata, scores.n // STRATUM_ROWS)
        is_loose = pairs.by_node(scores.has_many_degrees) > 0
        self.is_open = is_loose[pairs.i] | is_loose[pairs.j]

    def test(self, likely: np.ndarray) -> None:
        scores, pairs, which = self.scores, self.scores.pairs, np.flatnonzero(likely & self.is_open)
        self.is_open[which] = False
        given_columns, reach = best_conditioning_variables(pairs, which, self.strength)
        is_near = reach * scores.rows[which, None] > _LEAST_REACH
        levels = scores.levels[given_columns]
        # Two categories are also tried together, since their effects need not add up.
        are_joint = is_near.all(1) & (levels.prod(1) > 0) & (levels.prod(1) <= self.most_joint)
        k, slot = np.nonzero(is_near)
        alone = np.c_[given_columns[k, slot], given_columns[k, slot], 0 * k]
        given = np.vstack([alone, np.c_[given_columns, levels[:, 1]][are_joint]])
        if not len(tested := which[np.append(k, np.flatnonzero(are_joint))]):
            return
        found = self.device.conditional_z_scores(np.c_[pairs.i[tested], pairs.j[tested], given])
        of_blocks = of_chi_square((found**2).sum((2, 3)), scores.degrees[tested, None])
        by_line, by_strata = scores.chosen(np.abs(found[:, :, 0, 0]), of_blocks, tested[:, None]).T
        links = pairs.find(
            np.c_[pairs.i[tested], pairs.j[tested]].repeat(2, 1), np.tile(given[:, :2], 2)
        )
        separates = by_strata < _SEPARATED * by_line
        new = _Tests(tested, given[:, :2], links, scores.tempering * by_strata, separates)
        self.done.append(new)
        self._settle(_Tests(*map(np.concatenate, zip(*self.done, strict=True))))

    def _settle(self, tests: _Tests) -> None:
        """A sibling may stand in for the parent, and so seem to separate it from a child.

        So a conditioning variable does not count if its link to one end is stronger than the pair,
        and yet is separated by the other end. A pair of the backbone is likelier to be real, and
        for it any separation of that link is enough.
        """
        pairs, separates = self.scores.pairs, tests.separates
        other_ends = np.c_[pairs.j[tests.pair], pairs.i[tests.pair]].repeat(2, 1)
        # A pair and its conditioning variable are looked up as one number.
        separations = (
            tests.pair[separates, None] * np.int64(pairs.d) + tests.given_columns[separates]
        )
        stands_in = np.isin(tests.links * np.int64(pairs.d) + other_ends, separations)
        stands_in |= np.isin(tests.links, tests.pair[separates]) & self.backbone[tests.pair, None]
        is_stronger = look_up(self.strength, tests.links) > self.strength[tests.pair, None]
        counts = separates & ~(stands_in & is_stronger).any(1)
        self.ceiling[:] = np.inf
        np.minimum.at(self.ceiling, tests.pair[counts], tests.z[counts])


def best_conditioning_variables(
    pairs: Candidates, which: np.ndarray, strength: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For these pairs, the nodes most strongly tied to both ends, and their weaker ties."""
    i, j = pairs.i[which, None], pairs.j[which, None]
    others = np.sort(np.hstack([pairs.partners[i[:, 0]], pairs.partners[j[:, 0]]]), axis=1)
    a, b = (look_up(strength, pairs.find(end, others)) for end in (i, j))
    reach = np.minimum(a, b) + 1e-6 * np.maximum(a, b)
    reach[(others == i) | (others == j) | (np.diff(others, prepend=-1) == 0)] = -1
    best = np.argsort(-reach, axis=1, kind="stable")[:, :_CONDITIONING_VARIABLES]
    return np.take_along_axis(others, best, 1), np.take_along_axis(reach, best, 1)
