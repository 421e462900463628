import itertools

import jax
import numpy as np
import pytest
from scipy.special import expit, logit

import fermat_jax as fj
from fermat_jax.conditional import calibration, context
from fermat_jax.conditional.candidates import Candidates
from fermat_jax.pipeline.conditional import gather_evidence
from fermat_jax.pipeline.problem import Options
from fermat_jax.tables import as_table


def describe(x):
    evidence = gather_evidence(as_table(x), Options())[1]
    pairwise = evidence.pairwise()
    return pairwise.pairs, evidence.context(pairwise)


def draw(pattern, seed):
    data = fj.simulate.dataset(jax.random.key(seed), pattern, 200, 40)
    return np.array(data.x, float), np.array(data.adjacency)


def test_probabilities_hold_on_a_pattern_that_was_not_fitted():
    chances, real = [], []
    for seed in range(20):
        x, truth = draw("constellation", seed)
        pairs, described = describe(x)
        chances.append(expit(calibration.correct(described)))
        real.append(truth[pairs.i, pairs.j])
    chances, real = np.concatenate(chances), np.concatenate(real)
    for low, high in itertools.pairwise([0.03, 0.2, 0.8, 1]):
        p, hits = (values[(chances > low) & (chances <= high)] for values in (chances, real))
        assert len(p) > 30
        assert hits.mean() == pytest.approx(p.mean(), abs=4 * np.sqrt(p @ (1 - p)) / len(p))


def test_the_saved_networks_read_all_of_the_context_and_cannot_overrule_certainty(chain, rng):
    described = describe(chain)[1]
    assert list(described) == list(calibration._fitted()["inputs"])
    wild = {name: rng.standard_cauchy(5000) for name in described}
    wild["log_odds"] = rng.choice([-200.0, 200.0], 5000)
    assert (np.sign(calibration.correct(wild)) == np.sign(wild["log_odds"])).all()


def test_paths_match_a_literal_count(rng):
    d = 6
    pairs = Candidates(np.array([np.delete(range(d), k) for k in range(d)]))
    belief, sign = rng.random(len(pairs)), rng.choice([-1, 1], len(pairs))
    signed = np.zeros((d, d))
    signed[pairs.i, pairs.j] = signed[pairs.j, pairs.i] = belief * sign
    found = context._of_paths(pairs, belief, sign)
    for k, (i, j) in enumerate(zip(pairs.i, pairs.j, strict=True)):
        for stops, name in ((1, "two_steps"), (2, "three_steps")):
            routes = itertools.permutations(set(range(d)) - {i, j}, stops)
            paths = np.array([signed[(i, *via), (*via, j)].prod() for via in routes])
            assert np.sinh(found[name][k]) / 2 == pytest.approx(np.abs(paths).sum())
            assert np.sinh(found[f"{name}_agree"][k]) / 2 == pytest.approx(paths.sum() * sign[k])


@pytest.mark.parametrize("shape", [(0.1, 0.3), (0.3, 3), (1, 9)])
def test_the_bar_gives_the_best_simulated_f1(shape, rng):
    chances = rng.beta(*shape, 1500).clip(1e-9, 1 - 1e-9)
    truths = rng.random((300, len(chances))) < chances

    def mean_f1(bar):
        kept = chances > bar
        return np.mean(2 * (truths & kept).sum(1) / (truths.sum(1) + kept.sum()))

    chosen = expit(calibration.threshold(logit(chances), 0))
    assert mean_f1(chosen) > max(map(mean_f1, np.linspace(0.02, 0.9, 45))) - 0.002


def test_unseen_pairs_lower_the_bar_and_a_lone_edge_raises_it():
    log_odds = logit(np.r_[[0.95] * 40, [0.02] * 500])
    assert calibration.threshold(log_odds, 5000) < calibration.threshold(log_odds, 0) < 0
    assert calibration.threshold(log_odds[39:], 5000) > 0


def test_the_order_and_direction_of_columns_change_no_score(rng):
    x = draw("band", 0)[0]
    order = rng.permutation(x.shape[1])
    a = fj.ConditionalKITE().fit(x).graph_
    b = fj.ConditionalKITE().fit(x[:, order] * rng.choice([-1, 1], len(order))).graph_
    scores = [
        dict(zip(map(frozenset, edges), graph.attributes["score"], strict=True))
        for graph, edges in ((a, a.edges), (b, order[b.edges]))
    ]
    assert scores[1] == pytest.approx(scores[0], rel=0.01, abs=0.01)
