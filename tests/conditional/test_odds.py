"""Probabilities, and the two ways of sizing a graph by them."""

import jax
import numpy as np
import pytest
from literal import edge_set
from scipy.special import expit, logit

import fermat_jax as fj
from fermat_jax.conditional.ranking import threshold_for_f1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No edge is sure enough")
@pytest.mark.parametrize(
    ("pattern", "n", "distribution"),
    [
        ("constellation", 30, "gaussian"),
        ("constellation", 200, "gaussian"),
        ("tree", 200, "nonlinear"),
        ("band", 200, "mixed"),
    ],
)
def test_the_false_share_is_near_what_was_asked_for(pattern, n, distribution, seed):
    shares, found = [], 0
    for k in range(8):
        data = fj.simulate.datasets.described_dataset(
            jax.random.key(8 * seed + k), pattern, n, 40, distribution
        )
        graph = fj.ConditionalKITE(fdr=0.1).fit(data.to_frame()).graph_
        false = edge_set(graph) - set(map(tuple, data.edges.tolist()))
        shares.append(len(false) / max(graph.n_edges, 1))
        found += graph.n_edges
    assert np.mean(shares) <= 0.15 and (found > 80 or n == 30)


def test_fdr_keeps_the_likeliest_edges_that_it_allows(chain, key):
    x = np.asarray(fj.simulate.dataset(key, "band", 200, 40).x)
    sizes = []
    for fdr in (0.05, 0.1, 0.3):
        ranking = fj.ConditionalKITE(fdr=fdr).fit(x).ranking()
        expected, kept = (1 - ranking.probability).expanding().mean(), ranking.in_graph.sum()
        assert ranking.probability.is_monotonic_decreasing and ranking.in_graph[:kept].all()
        assert expected[kept - 1] <= fdr < expected[kept]
        sizes.append(kept)
    assert sizes[0] < sizes[1] < sizes[2]
    assert fj.ConditionalKITE().fit(chain).graph_.attributes["probability"].min() > 0.9
    with pytest.warns(fj.DataWarning, match="No edge is sure enough"):
        assert fj.ConditionalKITE(fdr=0.001).fit(x).graph_.n_edges == 0
    with pytest.raises(ValueError, match="fdr must be"):
        fj.ConditionalKITE(fdr=10).fit(chain)


@pytest.mark.parametrize("shape", [(0.02, 0.05), (0.1, 0.3)])
def test_the_threshold_gives_about_the_best_simulated_f1(shape, rng):
    chances = rng.beta(*shape, 1500).clip(1e-9, 1 - 1e-9)
    truths = rng.random((300, len(chances))) < chances

    def mean_f1(threshold):
        kept = chances > threshold
        return np.mean(2 * (truths & kept).sum(1) / (truths.sum(1) + kept.sum()))

    chosen = expit(threshold_for_f1(logit(chances), 0))
    assert mean_f1(chosen) > max(map(mean_f1, np.linspace(0.02, 0.9, 45))) - 0.01


def test_unseen_pairs_lower_the_threshold_and_a_lone_edge_raises_it():
    log_odds = logit(np.r_[[0.95] * 40, [0.02] * 500])
    assert threshold_for_f1(log_odds, 5000) < threshold_for_f1(log_odds, 0) < 0
    assert threshold_for_f1(log_odds[39:], 5000) > 0
