"""The directed and ridge views, and the size of the graph, against literal versions of them."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

from fermat_jax.conditional import directed
from fermat_jax.conditional.features import features_of
from fermat_jax.conditional.model import Model
from fermat_jax.conditional.orders import arc_probabilities
from fermat_jax.conditional.ranking import above_cut, above_gap
from fermat_jax.conditional.ridge import ridge_strengths
from fermat_jax.conditional.views import views_of
from fermat_jax.estimators.methods.conditional import arcs_of, measure_without_copies
from fermat_jax.estimators.methods.problem import prepare
from fermat_jax.estimators.settings import Settings
from fermat_jax.tables import as_table
from fermat_jax.tables.ranks import rank


def sums_of(scores):
    sets = np.arange(scores.shape[-1])
    return np.stack([logsumexp(scores[..., sets & s == sets], -1) for s in sets], -1)


def family_sums(joint, slots, size, rows, offsets, is_nonlinear):
    """Of one node, whose block is the first."""
    terms = map(np.float32, ([rows], [offsets], [0]))
    arcs = directed.ParentTerms(np.int32([slots]), np.array([is_nonlinear]), *terms)
    steps = directed.family_elimination(len(slots), size)
    return np.asarray(directed.family_sums(np.float32([joint]), arcs, *steps))[0]


def test_family_scores_match_least_squares(rng):
    size, slots, is_nonlinear = 3, [4, 0, 2, 1], [True, False, False, True]
    x = stats.zscore(rng.normal(size=(200, 18)) @ (np.eye(18) + 0.2 * rng.normal(size=(18, 18))))
    rows, offsets = rng.uniform(20, 40, (2, 4)) / [[1], [3]], rng.normal(-3, 1, (2, 4))
    offsets[[0, 1], [0, 1]] += 30  # So that each regression is the better one for some sets.

    def log_residual(parents, features, outcomes):
        given = x[:, [size * (slots[k] + 1) + f for k in parents for f in range(features)]]
        left = x[:, :outcomes] - given @ np.linalg.lstsq(given, x[:, :outcomes])[0]
        return np.linalg.slogdet(left.T @ left)[1]

    scores = np.zeros((2, 16))
    for kind, members in itertools.product(range(2), range(16)):
        parents = [k for k in range(4) if members >> k & 1]
        for place, k in enumerate(parents):
            shape = (size, size if is_nonlinear[k] else 1) if kind else (1, 1)
            before, after = (log_residual(parents[:end], *shape) for end in (place, place + 1))
            scores[kind, members] += rows[kind, k] / 2 * (before - after) + offsets[kind, k]
    assert len(set(scores[:, 1:].argmax(0))) == 2
    found = family_sums(x.T @ x / 200, slots, size, rows, offsets, is_nonlinear)
    np.testing.assert_allclose(found, sums_of(scores.max(0)), atol=1e-3)


def sampled(parents, scores, rng, chains=400):
    """Each arc's mean over the chains, and its standard error."""
    sums = np.float32(np.pad(sums_of(scores), ((0, 1), (0, 0))))
    found = arc_probabilities(parents, sums, 100, rng, Model(chains=chains))
    return found.mean(0), stats.sem(found)


def enumerated(parents, scores):
    (d, count), total, arcs = parents.shape, 0, 0
    members = np.arange(2**count)[:, None] >> np.arange(count) & 1
    for order in map(np.array, itertools.permutations(range(d))):
        allowed = (order[parents] < order[:, None]) @ 2 ** np.arange(count)
        weights = np.exp(scores) * (np.arange(2**count) & ~allowed[:, None] == 0)
        total += weights.sum(1).prod()
        arcs += weights.sum(1).prod() * weights @ members / weights.sum(1, keepdims=True)
    return arcs / total


def assert_within_error(found, error, exact):
    assert error.max() < 0.005
    np.testing.assert_array_less(np.abs(found - exact), 4.5 * error + 1e-5)


def test_sampled_orders_match_all_orders(rng):
    d, count = 6, 3
    parents = np.array([rng.choice(np.delete(range(d), v), count, False) for v in range(d)])
    scores = rng.normal(0, 1.5, (d, 2**count))
    assert_within_error(*sampled(parents, scores, rng), enumerated(parents, scores))


def test_rival_parents_do_not_move_at_once(rng):
    """Nodes 1 and 2 are no candidates of each other, and either is enough for node 0."""
    parents, scores = np.array([[1, 2], [0, 1], [0, 2]]), np.zeros((3, 4))
    scores[0] = 0, 6, 6, 3
    assert_within_error(*sampled(parents, scores, rng), enumerated(parents, scores))


@pytest.mark.slow
def test_a_hub_whose_children_take_several_steps(rng):
    """At the position t, a child weighs 1 + (1 - t) w on average, so one integral is enough."""
    d, t = 60, np.linspace(0, 1, 2001)[:, None]
    scores = np.c_[np.zeros(d), rng.normal(-2.5, 1, d)]
    w = np.exp(scores[1:, 1])
    density = np.prod(1 + (1 - t) * w, 1)
    exact = np.trapezoid(density * ((1 - t) * w / (1 + (1 - t) * w)).T) / np.trapezoid(density)
    found, error = sampled(np.zeros((d, 1), int), scores, rng, chains=1600)
    assert_within_error(found[1:, 0], error[1:, 0], exact)
    # Their mean has a spread of 0.45, and shows a bias that is too small to see in any one.
    assert abs(np.mean((found[1:, 0] - exact) / error[1:, 0])) < 2


@pytest.mark.parametrize("n", [20, 200], ids=["wide", "tall"])
def test_ridge_strengths_match_a_whole_inverse(rng, n):
    d, model = 12, Model()
    ranks = rank(as_table(rng.normal(size=(n, d)) @ rng.normal(size=(d, d))))
    features = features_of(ranks, model)
    x = features.values * np.tile([1, model.cosine_weight, model.cosine_weight], d)[:, None]
    precision = np.linalg.inv(x @ x.T + model.ridge * np.eye(3 * d))
    precision /= np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
    expected = np.linalg.norm(precision.reshape(d, 3, d, 3), axis=(1, 3))
    i, j = np.triu_indices(d, 1)
    found = ridge_strengths(features, ranks, np.ones(d, bool), i, j, model)
    np.testing.assert_allclose(found, expected[i, j], atol=1e-4)


def test_the_gap_leaves_the_least_variance_within_its_groups(rng):
    values = np.sort(rng.lognormal(size=60))[::-1]
    within = [k * values[:k].var() + (60 - k) * values[k:].var() for k in range(1, 60)]
    assert above_gap(rng.permutation(values)) == 1 + np.argmin(within)


@given(st.dictionaries(st.integers(-50, 50), st.booleans(), min_size=1), st.integers(0, 12))
def test_the_cut_keeps_the_best_probable_pairs_and_no_others(pairs, most):
    merit, is_probable = np.array(list(pairs), float), np.array(list(pairs.values()))
    score = above_cut(merit, is_probable, most)
    assert sorted(merit[score > 0])[::-1] == sorted(merit[is_probable])[::-1][:most]
    for group in (is_probable, ~is_probable):
        assert (np.argsort(score[group]) == np.argsort(merit[group])).all()


def test_only_a_collider_gives_linear_links_a_direction(rng):
    a, b, c, d, e = rng.normal(size=(5, 20_000))
    problem = prepare(Settings(), as_table(np.c_[a, a + b, c, d, c + d + e]))
    mi, copies = measure_without_copies(problem, Model())
    usable, allowed = copies.usable(problem.ranks), arcs_of(Settings(), problem.table)
    _, views = views_of(mi, mi.at, usable, problem.test, allowed, 2**30, 0, Model(sweeps=200))
    pairs, arcs = views.evidence.pairs, np.zeros((5, 5))
    arcs[pairs.partners, pairs.nodes] = views.directed.arcs
    assert [arcs[0, 1], arcs[1, 0]] == pytest.approx([0.5, 0.5], abs=0.15)
    assert min(arcs[2, 4], arcs[3, 4]) > 0.9
