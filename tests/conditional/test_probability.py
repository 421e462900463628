"""Probabilities, and the two ways of sizing a graph by them."""

from functools import partial

import jax
import numpy as np
import pytest
from literal import CHAIN, edge_set

import fermat_jax as fj
from fermat_jax.conditional import directed, local, orders, regressions
from fermat_jax.conditional.model import Model
from fermat_jax.estimators.inputs import read
from fermat_jax.estimators.methods.conditional import conditional_kite
from fermat_jax.estimators.record import record_of
from fermat_jax.estimators.settings import Settings
from fermat_jax.tables import as_table
from scripts.benchmarks.tables import factor_model
from scripts.studies import planted


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No edge is sure enough")
@pytest.mark.parametrize(
    ("pattern", "n", "distribution", "least_recall"),
    [
        ("constellation", 30, "gaussian", 0.1),
        ("constellation", 200, "gaussian", 0.5),
        ("tree", 200, "nonlinear", 0.9),
        ("band", 200, "mixed", 0.27),
    ],
)
def test_the_false_share_is_near_what_was_asked_for(pattern, n, distribution, least_recall, seed):
    """An empty graph has no false edge, so it must find real ones too."""
    false_shares, recalls = [], []
    for k in range(8):
        data = fj.simulate.datasets.described_dataset(
            jax.random.key(8 * seed + k), pattern, n, 40, distribution
        )
        found = edge_set(fj.ConditionalKITE(fdr=0.1).fit(data.to_frame()))
        real = set(map(tuple, data.edges.tolist()))
        false_shares.append(len(found - real) / max(len(found), 1))
        recalls.append(len(found & real) / len(real))
    assert np.mean(false_shares) <= 0.15
    assert np.mean(recalls) >= least_recall


@pytest.mark.slow
def test_fdr_keeps_the_likeliest_edges_that_it_allows(chain, key):
    x = np.asarray(fj.simulate.dataset(key, "band", 200, 40).x)
    sizes = []
    for fdr in (0.002, 0.02, 0.3):  # The last is stopped by the least probability.
        ranking = fj.ConditionalKITE(fdr=fdr).fit(x).ranking()
        expected, kept = (1 - ranking.probability).expanding().mean(), ranking.in_graph.sum()
        assert ranking.probability.is_monotonic_decreasing and ranking.in_graph[:kept].all()
        assert expected[kept - 1] <= fdr and ranking.probability[kept - 1] >= 0.3
        assert fdr < expected[kept] or ranking.probability[kept] < 0.3
        sizes.append(kept)
    assert sizes[0] < sizes[1] < sizes[2]
    assert fj.ConditionalKITE().fit(chain).graph_.attributes["probability"].min() > 0.9
    with pytest.warns(fj.DataWarning, match="No edge is sure enough"):
        assert fj.ConditionalKITE(fdr=1e-6).fit(x).graph_.n_edges == 0
    with pytest.raises(ValueError, match="fdr must be"):
        fj.ConditionalKITE(fdr=10).fit(chain)


@pytest.mark.slow
def test_planted_edges_are_probable_among_hidden_factors(rng):
    pairs = planted.planted_pairs(factor_model(600, 100), rng)
    median, found, false = planted.summary(pairs)
    assert median > 0.95 and found > 0.85 and false < 0.15


def test_most_of_the_default_graph_is_probable():
    graph = fj.ConditionalKITE().fit(factor_model(200, 60)).graph_
    assert graph.n_edges > 30 and np.median(graph.attributes["probability"]) > 0.5
    assert graph.attributes["probability"].min() > 0.25


def test_fdr_does_not_pad_a_clean_chain(chain):
    assert edge_set(fj.ConditionalKITE(fdr=0.3).fit(chain)) == CHAIN


@pytest.mark.slow
def test_missing_values_add_no_edges_to_a_chain(rng):
    lags, real = np.abs(np.subtract.outer(range(30), range(30))), {(k, k + 1) for k in range(29)}
    for x in rng.multivariate_normal(np.zeros(30), 0.8**lags, (10, 1000)):
        x[rng.random(x.shape) < 0.3] = np.nan
        found = edge_set(fj.ConditionalKITE(fdr=0.1).fit(x))
        assert len(found & real) >= 0.9 * len(real) and len(found - real) <= 0.15 * len(found)


def test_the_seed_moves_only_the_samplers_error():
    x = factor_model(200, 60)
    a, same, other = (
        fj.ConditionalKITE(random_state=seed).fit(x).ranking().set_index(["source", "target"])
        for seed in (1, 1, 2)
    )
    change = (a.probability - other.probability).abs()[a.index[a.in_graph]]
    assert a.equals(same) and 0 < change.mean() < 0.05


def test_chains_that_disagree_are_reported(rng):
    """With one position to choose from, each chain stays in the order that it starts in."""
    table = as_table(rng.normal(size=(400, 30)).cumsum(1))
    with pytest.warns(fj.DataWarning, match="chains disagree on"):
        settings = Settings(method="ConditionalKITE")
        conditional_kite(
            settings, record_of(settings, read(settings, table)), table, model=Model(proposals=1)
        )


@pytest.mark.slow
def test_the_memory_limit_bounds_every_program_and_changes_no_result(monkeypatch):
    x, limit, needs = factor_model(200, 60), 12 * 2**20, {}
    whole = fj.ConditionalKITE().fit(x).ranking()

    def measured(program, *arguments, **static):
        if program not in needs:
            used = program.lower(*arguments, **static).compile().memory_analysis()
            needs[program] = sum(
                getattr(used, f"{part}_size_in_bytes") for part in ("argument", "temp", "output")
            )
        return program(*arguments, **static)

    for module in (local, regressions, directed, orders):
        for name, program in vars(module).items():
            if isinstance(program, jax.stages.Wrapped):
                monkeypatch.setattr(module, name, partial(measured, program))
    limited = fj.ConditionalKITE(memory_limit=limit).fit(x).ranking()
    assert len(needs) == 5 and max(needs.values()) < limit / 2
    monkeypatch.undo()
    on_host = fj.ConditionalKITE(memory_limit="2MB").fit(x).ranking()
    for other in (limited, on_host):
        np.testing.assert_allclose(other.score, whole.score, atol=0.02)


@pytest.mark.slow
def test_noise_and_order_leave_sure_edges_sure(rng):
    found = planted.steadiness(factor_model(600, 40, factors=15), rng)
    assert found["Above 0.99"] >= 5 and found["Their least, with noise"] > 0.9
    assert found["Mean change, shuffled"] < 0.02


def test_adjusting_for_subjects_uses_up_half_the_rows(rng):
    subject = rng.permutation(400) // 2
    x = rng.normal(size=(400, 40)) + 1.5 * rng.normal(size=(200, 40))[subject]
    x[:, 1:20:2] += x[:, :20:2]
    model = fj.ConditionalKITE(covariates=[40], categorical=[40]).fit(np.c_[x, subject])
    real = {(k, k + 1) for k in range(0, 20, 2)}
    assert edge_set(model) >= real and model.graph_.n_edges <= 13
