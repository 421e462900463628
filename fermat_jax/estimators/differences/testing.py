"""The permutation test of whether listed pairs' correlations differ between groups of rows."""

from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import fdtrc

from ..._runtime.devices import current_batching, in_batches, pad_rows
from ..._runtime.memory import require_memory
from ..._runtime.numerics import einsum, power_below
from ..._runtime.progress import show_progress
from ...copula.moments import sum_over_rows
from .correlations import (
    Correlations,
    Group,
    correlations,
    feature_counts,
    feature_weights,
    pseudo_values,
)

# A feature is shrunk by half if its variance is that of about three rows of the smallest group.
_RIDGE_ROWS = 10
# A batch holds this many times the values of one step on the device, for a product at full rate,
_STEPS_PER_BATCH = 16
# but no more pairs than this, which in a small graph would mostly be padding.
_MOST_PAIRS = 64
# Dependence below this share of the other group's may be noise, so its shape is not described.
_COMPARABLE = 0.5
# The cosines between two groups' correlations below which a shape is new, and reversed. Even terms
# keep their sign, so an exact mirror image of a tight line has only -0.4.
_NEW_SHAPE, _REVERSED = 0.7, -0.3

# The tail is fitted to this share of the permutations: far enough out to be nearly exponential.
_TAIL_SHARE = 0.1


class Differences(NamedTuple):
    """The test's result by pair. All but the p-value are of the two groups furthest apart."""

    p_value: np.ndarray  # NaN unless two groups have enough rows in which both columns vary.
    distance: np.ndarray  # The Euclidean distance between their weighted correlations.
    stronger: np.ndarray  # The group whose correlations are the larger.
    is_reshaped: np.ndarray  # Whether both are dependent, in different ways,
    is_reversed: np.ndarray  # and whether those ways are about opposite.


def differences(
    groups: list[Group],
    pairs: np.ndarray,
    permutations: int,
    seed: int,
    progress: bool | None = False,
) -> Differences:
    """Test each of the ``pairs``, as [pair, end], with the same permutations of the rows."""
    group_sizes = [group.ranks.n for group in groups]
    labels = jax.device_put(permuted_labels(group_sizes, permutations, seed))
    result = Differences(
        p_value=np.empty(len(pairs)),
        distance=np.empty(len(pairs)),
        stronger=np.empty(len(pairs), int),
        is_reshaped=np.empty(len(pairs), bool),
        is_reversed=np.empty(len(pairs), bool),
    )
    # Pairs with the same number of features are tested together.
    sizes = feature_counts(groups)[pairs].max(1, initial=0)
    with show_progress(len(pairs), "edges", progress) as advance:
        for size in np.unique(sizes).tolist():

            def test(part: np.ndarray, size: int = size) -> Differences:
                tested = _test_batch(groups, part, size, labels)
                advance(len(np.unique(part, axis=0)))  # The last batch is filled with repeats.
                return tested

            values_each = size**2 * max(labels.shape[1], len(labels), len(groups) ** 2)
            batch = power_below(_STEPS_PER_BATCH * current_batching().values / values_each)
            parts = in_batches(test, min(batch, _MOST_PAIRS), pairs[sizes == size])
            for whole, part in zip(result, parts, strict=True):
                whole[sizes == size] = part
    return result


def _test_batch(
    groups: list[Group], pairs: np.ndarray, size: int, labels: jax.Array
) -> Differences:
    """Test pairs that have ``size`` features on each side, under these permuted ``labels``."""
    ridge = _RIDGE_ROWS / min(group.ranks.n for group in groups)
    by_group = [correlations(group, pairs, size, ridge) for group in groups]
    left, right = (feature_weights(groups[0], ends, size) for ends in pairs.T)
    weights = left[:, :, None] * right[:, None]

    counts = np.stack([own.rows.sum(1) for own in by_group], 1)
    matrices = np.stack([own.matrix for own in by_group], 1)
    shares = (counts / np.maximum(counts.sum(1, keepdims=True), 1)).astype(np.float32)
    pooled = np.einsum("pg,pgkl->pkl", shares, matrices)

    terms = []  # Each group's weighted pseudo-values,
    variances = np.empty(counts.shape)  # and their total variance by pair and group.
    for k, (group, own) in enumerate(zip(groups, by_group, strict=True)):
        terms.append(pseudo_values(group, own, pooled) * weights[..., None])
        variances[:, k] = own.mean((terms[k] - own.mean(terms[k])) ** 2).sum((1, 2, 3))
    squares = _statistics(terms, [own.rows for own in by_group], labels)
    observed = squares[:, 0] / _excess_over_pooled(variances, shares)
    # A pair's effective sample sizes are so many times smaller than its numbers of rows.
    factors = np.stack([group.ranks.rows_per_sample(*pairs.T) for group in groups], 1)
    weight = (1 - shares) * (counts > 0)
    observed /= np.maximum((weight * factors).sum(1) / np.maximum(weight.sum(1), 1e-9), 1)
    p_value = p_values(observed, squares[:, 1:])
    if groups[0].units is not None:
        units = [cast(np.ndarray, group.units) for group in groups]
        p_value = np.maximum(p_value, _p_values_of_units(terms, by_group, units))

    weighted = (matrices * weights[:, None]).reshape(*counts.shape, -1)
    return _furthest_apart(weighted, counts > 0, p_value)


def _statistics(terms: list[np.ndarray], rows: list[np.ndarray], labels: jax.Array) -> np.ndarray:
    """Return the statistic as [pair, permutation], from each group's pseudo-values and rows."""
    seen = pad_rows(np.hstack(rows), 0).astype(np.float32)
    values = np.concatenate(terms, 3)
    values = pad_rows(values.reshape(-1, values.shape[3]), 0).reshape(len(seen), -1, seen.shape[1])
    values -= values.sum(2, keepdims=True) / np.maximum(seen.sum(1), 1)[:, None, None]
    return np.asarray(between_groups(values * seen[:, None], seen, labels, len(terms)))


def _excess_over_pooled(variances: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return Welch's correction by pair, from the groups' variances and shares of the rows.

    Shuffled groups share one variance, but a small group may really have more.
    """
    expected = ((1 - shares) * variances).sum(1)
    if_pooled = ((shares > 0).sum(1) - 1) * (shares * variances).sum(1)
    return np.maximum(expected / np.maximum(if_pooled, 1e-30), 1)


def _p_values_of_units(
    terms: list[np.ndarray], by_group: list[Correlations], units: list[np.ndarray]
) -> np.ndarray:
    """Test the groups' means of the units' means against the spread of those within the groups.

    That is an analysis of variance, summed over the pseudo-values' components. Satterthwaite's rule
    says how many independent components those are worth.
    """
    means, has_rows = [], []
    for values, own, codes in zip(terms, by_group, units, strict=True):
        members = (codes[:, None] == np.unique(codes)).astype(np.float32)
        counts = own.rows @ members
        sums = values.reshape(len(values), -1, len(codes)) @ members
        means.append(sums / np.maximum(counts, 1)[:, None])
        has_rows.append((counts > 0)[:, None])
    sizes = np.concatenate([has.sum(2, keepdims=True) for has in has_rows], 2)
    centres = np.concatenate([own.sum(2, keepdims=True) for own in means], 2) / sizes.clip(1)
    overall = (sizes * centres).sum(2, keepdims=True) / sizes.sum(2, keepdims=True).clip(1)
    between = (sizes * (centres - overall) ** 2).sum((1, 2))
    deviations = np.concatenate(
        [(means[k] - centres[..., k, None]) * has for k, has in enumerate(has_rows)], 2
    )
    covariance = deviations @ deviations.mT
    within = np.maximum(np.trace(covariance, axis1=1, axis2=2), 1e-30)
    components = np.maximum(within**2 / np.maximum((covariance**2).sum((1, 2)), 1e-60), 1)
    groups, count = (sizes > 0).sum((1, 2)), sizes.sum((1, 2))
    of_groups, of_units = np.maximum(groups - 1, 1), np.maximum(count - groups, 1)
    ratio = (between / of_groups) / (within / of_units)
    return np.where(count > groups, fdtrc(components * of_groups, components * of_units, ratio), 1)


def _furthest_apart(matrices: np.ndarray, has_rows: np.ndarray, p_value: np.ndarray) -> Differences:
    """Describe the two groups whose correlations, as [pair, group, entry], differ most."""
    pairs, count = has_rows.shape
    apart = np.linalg.norm(matrices[:, :, None] - matrices[:, None], axis=3).astype(float)
    apart *= has_rows[:, :, None] & has_rows[:, None]
    a, b = np.divmod(apart.reshape(pairs, -1).argmax(1), count)
    first, second = matrices[np.arange(pairs), a], matrices[np.arange(pairs), b]
    lengths = np.linalg.norm([first, second], axis=2)
    cosine = (first * second).sum(1) / np.maximum(lengths.prod(0), 1e-30)
    are_comparable = lengths.min(0) > _COMPARABLE * lengths.max(0)
    is_tested = has_rows.sum(1) >= 2
    return Differences(
        p_value=np.where(is_tested, p_value, np.nan),
        distance=np.where(is_tested, apart.max((1, 2)), np.nan),
        stronger=np.choose(lengths.argmax(0), [a, b]),
        is_reshaped=are_comparable & (cosine < _NEW_SHAPE),
        is_reversed=are_comparable & (cosine < _REVERSED),
    )


def permuted_labels(sizes: list[int], permutations: int, seed: int) -> np.ndarray:
    """Return each row's group as [permutation, padded row]: first as it is, then permuted."""
    dtype = np.min_scalar_type(len(sizes))
    needed = 3 * dtype.itemsize * sum(sizes) * permutations
    require_memory(needed, "The permutations", "Use fewer permutations, or fewer rows.")
    labels = np.tile(np.arange(len(sizes), dtype=dtype).repeat(sizes), (1 + permutations, 1))
    np.random.default_rng(seed).permuted(labels[1:], axis=1, out=labels[1:])
    return pad_rows(labels, 0)


@partial(jax.jit, static_argnames="groups")
def between_groups(values: Array, rows: Array, labels: Array, groups: int) -> Array:
    """Return the sum of squares between groups, as [pair, permutation].

    ``values`` are [pair, component, row], with a mean of 0. They and ``rows`` are 0 in the rows
    that a pair lacks. A group's sums under all permutations are one matrix product.
    """

    def squares(sums: Array) -> Array:
        return (sums[:, 1:] ** 2).sum(1) / jnp.maximum(sums[:, 0], 1)

    def add_group(so_far: tuple[Array, Array], group: Array) -> tuple[tuple[Array, Array], None]:
        def group_sums(terms: Array, labels: Array) -> Array:
            return einsum("pcn,bn->pcb", terms, (labels == group).astype(terms.dtype))

        sums = sum_over_rows(group_sums, terms, labels)
        total, remaining = so_far
        return (total + squares(sums), remaining - sums), None

    terms = jnp.concatenate([rows[:, None], values], 1)  # The first component counts the rows.
    # The first group's sums are what the others leave of the whole.
    whole = jnp.broadcast_to(terms.sum(2)[:, :, None], (*terms.shape[:2], len(labels)))
    later = jnp.arange(1, groups, dtype=labels.dtype)
    (total, first), _ = jax.lax.scan(add_group, (jnp.zeros_like(whole[:, 0]), whole), later)
    return total + squares(first)


def p_values(observed: np.ndarray, permuted: np.ndarray) -> np.ndarray:
    """Return the share of each pair's permutations that reach its value, with a smooth far tail.

    A sum of squares has an exponential tail, whose scale is the mean excess of the largest
    permuted values. That mean is itself random, and averaging over it makes the tail a power.
    """
    count = permuted.shape[1]
    tail = round(_TAIL_SHARE * count)
    largest = np.partition(permuted, count - tail - 1)[:, -tail - 1 :].astype(float)
    start = largest[:, 0]
    excess = (largest[:, 1:] - start[:, None]).sum(1)
    reached = (permuted >= observed[:, None]).sum(1)
    beyond = np.maximum(observed - start, 0) / np.maximum(excess, np.finfo(np.float32).tiny)
    fitted = (tail + 1) / (count + 1) * (1 + beyond) ** -tail
    counted = (reached + 1) / (count + 1)
    return np.where(reached > tail, counted, np.maximum(fitted, reached / count))
