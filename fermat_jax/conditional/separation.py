"""Which pairs owe their dependence to a third column that a regression follows too loosely."""

from typing import NamedTuple

import numpy as np

from .candidates import Candidates, look_up
from .device.strata import STRATUM_ROWS
from .evidence import Evidence, of_chi_square
from .model import Model

# A pair is tested against this many nodes: those most strongly tied to both its ends.
_CONDITIONING_VARIABLES = 2


class _Tests(NamedTuple):
    pair: np.ndarray
    given: np.ndarray  # Two columns, which may be the same.
    z: np.ndarray


class Separation(NamedTuple):
    """Pairs are tested as they become likely, each only once."""

    is_open: np.ndarray  # By pair: it is next to a curve or a category, and is not yet tested.
    separating: _Tests
    ceiling: np.ndarray  # By pair: its z-score can be no larger.


def init(evidence: Evidence) -> Separation:
    pairs = evidence.pairs
    is_loose = pairs.by_node(evidence.scale.has_many_degrees) > 0
    no_tests = _Tests(np.empty(0, int), np.empty((0, 2), int), np.empty(0))
    return Separation(is_loose[pairs.i] | is_loose[pairs.j], no_tests, np.full(len(pairs), np.inf))


def step(state: Separation, evidence: Evidence, likely: np.ndarray, model: Model) -> Separation:
    pair, given = _worth_testing(evidence, np.flatnonzero(likely & state.is_open), model)
    if not len(pair):
        return state._replace(is_open=state.is_open & ~likely)
    pairs, scale = evidence.pairs, evidence.scale
    found = evidence.device.conditional_z_scores(np.c_[pairs.i[pair], pairs.j[pair], given])
    of_blocks = of_chi_square((found**2).sum((2, 3)), scale.degrees[pair, None])
    by_features, by_strata = scale.chosen(pair[:, None], np.abs(found[:, :, 0, 0]), of_blocks).T
    # Among numbers, the strata of one that is closer to both ends are trusted in any case.
    links = pairs.find(np.stack([pairs.i, pairs.j])[:, pair], given[:, 0])
    mediates = look_up(evidence.strength, links).min(0) > evidence.strength[pair]
    mediates &= ~look_up(scale.has_category, links).any(0)
    separates = mediates | (by_strata < model.separated * by_features)
    z = evidence.tempering * by_strata / np.sqrt(scale.test.inflation_per_row)
    new = pair[separates], given[separates, :2], z[separates]
    tests = _Tests(*map(np.concatenate, zip(state.separating, new, strict=True)))
    return Separation(state.is_open & ~likely, tests, _ceilings(tests, evidence))


def _worth_testing(
    evidence: Evidence, which: np.ndarray, model: Model
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs, each with two conditioning variables and the second's levels, or one twice and 0."""
    ranks = evidence.scale.test.ranks
    columns, reach = best_conditioning_variables(evidence.pairs, which, evidence.strength)
    is_near = reach * evidence.scale.rows[which, None] > model.least_reach
    # Features follow a column well enough if its links to both ends are straight.
    links = evidence.pairs.find(
        np.stack([evidence.pairs.i, evidence.pairs.j])[:, which, None], columns
    )
    is_near &= look_up(evidence.scale.has_many_degrees, links).any(0)
    k, slot = np.nonzero(is_near)
    alone = np.c_[columns[k, slot], columns[k, slot], 0 * k]
    # Two categories are also tried together, since their effects need not add up.
    levels = ranks.categories.levels[columns]
    most_cells = min(evidence.device.most_strata, ranks.n // STRATUM_ROWS)
    are_joint = is_near.all(1) & (levels.prod(1) > 0) & (levels.prod(1) <= most_cells)
    together = np.c_[columns, levels[:, 1]][are_joint]
    return np.append(which[k], which[are_joint]), np.vstack([alone, together])


def _ceilings(tests: _Tests, evidence: Evidence) -> np.ndarray:
    """A sibling may stand in for the parent, and so seem to separate it from a child.

    So a conditioning variable does not count if its link to one end is stronger than the pair, and
    yet is separated by the other end. A pair of the backbone is likelier to be real, and for it any
    separation of that link is enough.
    """
    pairs, strength, pair = evidence.pairs, evidence.strength, tests.pair[:, None]
    ends = np.hstack([pairs.i[pair], pairs.j[pair]]).repeat(2, 1)
    links = pairs.find(ends, np.tile(tests.given, 2))
    # A pair and its conditioning variable are looked up as one number.
    separations = pair * np.int64(pairs.d) + tests.given
    stands_in = np.isin(links * np.int64(pairs.d) + ends[:, ::-1], separations)
    stands_in |= np.isin(links, pair) & evidence.backbone[pair]
    counts = ~(stands_in & (look_up(strength, links) > strength[pair])).any(1)
    ceiling = np.full(len(pairs), np.inf)
    np.minimum.at(ceiling, tests.pair[counts], tests.z[counts])
    return ceiling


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
