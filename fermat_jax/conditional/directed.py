"""The directed view: each node has a few parents, and the graph has no cycle.

A set of parents is scored by its log Bayes factor against none, one parent after another.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import gammaln

from .._runtime.columns import batches
from .._runtime.threads import map_on_cores
from ..ranks.record import Ranks
from . import separation
from .evidence import Evidence
from .features import block_size
from .model import Model
from .orders import parent_probabilities, subset_sums

# The score of a set that is ruled out. Unlike -inf, it can be subtracted from itself.
_NEVER = -1e30
# Nodes are scored in batches of about this many values, which stay in the cache.
_BATCH_VALUES = 2**19
# A table of categories is made only if it has at most this many cells for each row.
_CELLS_PER_ROW = 2


def directed_view(
    evidence: Evidence,
    merits: list[np.ndarray],
    prior_odds: np.ndarray,
    checks: separation.Separation,
    model: Model,
) -> np.ndarray:
    """By pair: the probability of an arc either way. Parents are the best by any of ``merits``."""
    pairs, ranks = evidence.pairs, evidence.scale.test.ranks
    levels, is_open = ranks.categories.levels, checks.ceiling > model.likely
    count = min(model.parents, pairs.real.sum(1).max())
    slots = pairs.best_by_any([np.where(is_open, merit, -np.inf) for merit in merits], count)
    offered = np.where(pairs.by_slot(is_open), pairs.partners, pairs.nodes)
    # Categories come first, so that a set of only those has a table at every step.
    is_number = (levels[offered] == 0) | (offered == pairs.nodes)
    order = np.argsort(np.take_along_axis(is_number, slots, 1), 1, "stable")
    slots = np.take_along_axis(slots, order, 1)
    parents, which = (np.take_along_axis(part, slots, 1) for part in (offered, pairs.slots))
    is_real = parents != pairs.nodes[:, :1]

    members = (np.arange(2**count)[:, None] >> np.arange(count) & 1).astype(np.float32)
    priors = np.where(is_real, prior_odds[which], _NEVER).astype(np.float32)
    sums = np.empty((ranks.d, 2**count), np.float32)
    # A family of straight links needs only its normal scores.
    is_loose = (evidence.scale.has_many_degrees[which] & is_real).any(1)
    most_levels = np.maximum(levels, levels[parents].max(1))
    sizes = np.where(is_loose, list(map(block_size, most_levels)), 1)

    def enter(nodes: np.ndarray) -> None:
        scores = _scores(evidence, nodes, slots[nodes], sizes[nodes[0]], model)
        sums[nodes] = subset_sums(scores + members @ priors[nodes].T).T

    work = []
    for size in np.unique(sizes):
        nodes = np.flatnonzero(sizes == size)
        each = max(2**count, (size * (count + 1)) ** 2 // 4)
        work += [nodes[part] for part in batches(len(nodes), each, _BATCH_VALUES)]
    map_on_cores(enter, work)
    coolest = min(1, model.hottest_score / max(np.quantile(sums[:, -1], 0.9), 1))
    arcs = parent_probabilities(parents, sums, model.chains, model.sweeps, coolest)
    found = np.bincount(which[is_real], arcs[is_real], len(pairs)).clip(0, 1)
    # A few parents follow a curve less closely than all the neighbours, and so join more siblings.
    checks = separation.step(checks, evidence, found > model.worth_keeping, model)
    return found * (checks.ceiling > model.likely)


def _scores(
    evidence: Evidence, nodes: np.ndarray, slots: np.ndarray, size: int, model: Model
) -> np.ndarray:
    """As [set, node]. A parent adds z²/2 given the earlier ones, less the BIC's ½ log n."""
    scale, ranks = evidence.scale, evidence.scale.test.ranks
    count, stride = slots.shape[1], evidence.device.size
    columns = np.pad(slots + 1, ((0, 0), (1, 0)))
    features = (stride * columns[:, :, None] + np.arange(size)).reshape(len(nodes), -1).T
    joint = evidence.local[nodes, features[:, None], features[None]]
    joint[np.diag_indices(len(joint))] += evidence.blur
    steps = _steps(joint, size, 0, model.most_parents)
    sets, added, of_scores, of_blocks = map(np.array, zip(*steps, strict=True))
    which = evidence.pairs.slots[nodes[:, None], slots].T[added]
    used = size * (np.bitwise_count(sets) - 1.0)[:, None]
    if size > 1:  # Every parent's curves are conditioned on, so every parent's must count.
        scale = scale._replace(is_curved=~scale.has_category)
    z = scale.z_scores(which, np.maximum(of_scores, 0), of_blocks, used)
    gains = (z**2 + evidence.unseen[which] ** 2 - np.log(scale.rows[which] + 1)) / 2
    for k in np.flatnonzero(ranks.categories.levels[nodes] * (not ranks.is_adjusted)):
        parents = evidence.pairs.partners[nodes[k], slots[k]]
        found = evidence.tempering**2 * _table_gains(ranks, nodes[k], parents, model)[sets]
        gains[:, k] = np.where(np.isnan(found), gains[:, k], found)
    scores = np.full((2**count, len(nodes)), _NEVER, np.float32)
    scores[0] = 0
    for members, k, gain in zip(sets, added, gains, strict=True):
        scores[members] = scores[members ^ 1 << k] + gain
    return scores


def _steps(
    joint: np.ndarray, size: int, given: int, room: int
) -> Iterator[tuple[int, int, np.ndarray, np.ndarray]]:
    """Each set that adds later candidates to ``given``, its last one, and what that one tells."""
    before = _log_determinant(joint[:size, :size])
    for later in range(len(joint) // size - 1):
        k, start = given.bit_length() + later, size * (later + 1)
        end = len(joint) if room > 1 else start + size
        order = np.r_[start : start + size, :size, start + size : end]
        left = _eliminated(joint[order[:, None], order], 1)
        of_scores = np.log(joint[0, 0] / left[size - 1, size - 1])
        left = _eliminated(left, size - 1)
        yield given | 1 << k, k, of_scores, before - _log_determinant(left[:size, :size])
        if room > 1:
            yield from _steps(left, size, given | 1 << k, room - 1)


def _eliminated(matrices: np.ndarray, count: int) -> np.ndarray:
    """What is left of [row, column, batch] given its first variables."""
    for _ in range(count):
        matrices = matrices[1:, 1:] - matrices[1:, :1] * (matrices[:1, 1:] / matrices[:1, :1])
    return matrices


def _log_determinant(matrices: np.ndarray) -> np.ndarray:
    total = np.log(matrices[0, 0])
    while len(matrices) > 1:
        matrices = _eliminated(matrices, 1)
        total += np.log(matrices[0, 0])
    return total


def _table_gains(ranks: Ranks, child: int, parents: np.ndarray, model: Model) -> np.ndarray:
    """By set: what its last parent adds to the BDeu score, or NaN if the set has no table."""
    gains, levels = np.full(2 ** len(parents), np.nan), ranks.categories.levels
    own = ranks.categories.codes_of(np.array(child))
    leading = parents[np.logical_and.accumulate(levels[parents] > 0)]
    codes = ranks.categories.codes_of(leading)[:, own >= 0].astype(np.int32)
    # A missing parent is a level of its own.
    sizes = codes.max(1, initial=0) + 1 + (codes < 0).any(1)
    codes %= sizes[:, None]

    def rising(counts: np.ndarray) -> float:
        prior = model.prior_rows / len(counts)
        return (gammaln(prior + counts) - gammaln(prior)).sum()

    def score_of(cells: np.ndarray, rows: int) -> float:
        counts = np.bincount(cells, minlength=rows * levels[child])
        return rising(counts) - rising(counts.reshape(rows, -1).sum(1))

    def extend(given: int, cells: np.ndarray, rows: int, score: float, is_open: bool) -> None:
        """To save time, a set of two or more whose last parent lowered its score is closed."""
        for k in range(given.bit_length(), len(codes)):
            members, more_rows = given | 1 << k, rows * sizes[k]
            if not is_open:
                gains[members] = _NEVER
            elif more_rows * levels[child] <= _CELLS_PER_ROW * len(cells):
                finer = cells + rows * levels[child] * codes[k]
                gains[members] = gain = score_of(finer, more_rows) - score
                if members.bit_count() < model.most_parents:
                    extend(members, finer, more_rows, score + gain, gain > 0 or not given)

    cells = own[own >= 0].astype(np.int32)
    extend(0, cells, 1, score_of(cells, 1), True)
    return gains
