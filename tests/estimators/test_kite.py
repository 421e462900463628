import pickle
from contextlib import nullcontext

import jax
import numpy as np
import pandas as pd
import pytest
from literal import CHAIN, edge_set, greedy
from scipy import sparse, stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import get_tags

import fermat_jax as fj


def test_hub_graphs_are_recovered(seed):
    sets = [
        fj.simulate.dataset(jax.random.key(4 * seed + s), "hub", 1000, 100, weights="equal")
        for s in range(4)
    ]
    assert np.mean([fj.edge_scores(fj.KITE().fit(s.x).graph_, s.edges).f1 for s in sets]) >= 0.93


@pytest.mark.parametrize(
    "metric", ["copula", "kde", "gaussian", "knn", "rkhs", "discrete", "information"]
)
def test_every_metric_recovers_a_chain_and_leaves_noise_out(chain, rng, metric):
    x = np.column_stack([chain, rng.normal(size=(400, 2))])
    model = fj.KITE(metric, alpha=0.005).fit(x > 0 if metric in ("discrete", "information") else x)
    assert edge_set(model) == edge_set(model.forest_) == CHAIN
    assert list(model.graph_.to_frame()) == [
        "source",
        "target",
        "weight",
        "p_value",
        "p_adjusted",
        "spearman",
    ]


def test_no_pruning_and_a_number_of_edges(rng):
    x = rng.normal(size=(100, 12))
    model = fj.KITE(prune=None).fit(x)
    graph, forest = greedy(-model.mutual_information_)
    assert (model.graph_.edges.tolist(), model.forest_.edges.tolist()) == (graph, forest)
    for count in (0, 5, 1000):
        assert fj.KITE(prune=count).fit(x).graph_.edges.tolist() == graph[:count]


def test_fdr_counts_all_pairs_as_tests_and_only_edges_as_discoveries(key):
    x = fj.simulate.dataset(key, "band", 100, 30).x
    whole = fj.KITE(prune=None).fit(x).graph_
    p = np.append(whole.attributes["p_value"], np.ones(435 - whole.n_edges))
    threshold = np.sort(p)[np.sort(p) <= 0.05 * np.arange(1, 436) / 435].max()
    assert edge_set(fj.KITE().fit(x)) == edge_set(whole.select(p[: whole.n_edges] <= threshold))


def test_edge_table_and_ranking(chain):
    chain[:90, 1], chain[:, 3] = np.nan, -chain[:, 3]
    frame = pd.DataFrame(chain, columns=list("abcdef"))
    model = fj.KITE("gaussian").fit(frame)
    ranking = model.ranking()
    assert (
        len(ranking) == 15
        and ranking.weight.is_monotonic_decreasing
        and ranking.in_graph.sum() == 5
    )
    for row in ranking.itertuples():
        a, b = frame[[row.source, row.target]].dropna().to_numpy().T
        assert row.spearman == pytest.approx(stats.spearmanr(a, b)[0], abs=1e-6)
        assert row.p_value == pytest.approx(stats.pearsonr(a, b)[1], rel=1e-2)
    pd.testing.assert_frame_equal(model.ranking(3), ranking[:3])


def test_precomputed_matrices(chain):
    distance = fj.distance_matrix(pd.DataFrame(chain, columns=list("abcdef")))
    with pytest.warns(fj.DataWarning, match="not pruned"):
        model = fj.KITE("precomputed").fit(distance)
    assert edge_set(model) == CHAIN and model.graph_.names == list("abcdef")
    assert len(model.ranking()) == 15
    with pytest.raises(ValueError, match="has no density"):
        model.score(distance)
    both = clone(fj.KITE(distance.to_numpy(), prune=5)).fit(chain)
    assert both.score(chain) == pytest.approx(fj.KITE().fit(chain).score(chain))


def test_columns_and_regulators(chain):
    frame = pd.DataFrame(chain, columns=["TP53", "MYC", "EGFR", "KRAS", "AKT1", "PTEN"])
    with pytest.warns(fj.DataWarning, match="'Myc2' .did you mean 'MYC'"):
        model = fj.KITE(regulators=["KRAS", "MYC", "Myc2"]).fit(frame)
    distance = fj.distance_matrix(chain)
    np.testing.assert_allclose(model.mutual_information_, -distance[[1, 3]], atol=1e-6)
    distance[np.ix_([0, 2, 4, 5], [0, 2, 4, 5])] = np.inf
    assert model.graph_.edges.tolist() == greedy(distance)[0]
    assert set(model.graph_.to_frame().source) == {"MYC", "KRAS"} and len(model.ranking()) == 9
    dated = frame.assign(day=pd.Timestamp("2020"))
    chosen = fj.KITE(columns=["MYC", "TP53"]).fit(dated)
    assert chosen.graph_.names == ["TP53", "MYC"] and np.isfinite(chosen.score(dated))
    with pytest.raises(ValueError, match="None of the regulators"):
        fj.KITE(regulators=["nothing"]).fit(frame)


def test_holdout_cuts_just_before_the_next_forest_edge(key):
    x = np.asarray(fj.simulate.dataset(key, "constellation", 1200, 20, weights=-3.0).x)
    model = fj.KITE(prune="holdout").fit(x[:600], holdout=x[600:])
    np.testing.assert_allclose(model.path_, model.score_path(x[600:]))
    assert model.score(x[600:]) == pytest.approx(model.path_.max(), abs=1e-4)
    graph, forest = greedy(-model.mutual_information_)
    assert model.path_.argmax() == 18
    assert model.graph_.edges.tolist() == graph[: graph.index(forest[18])]
    a, b, c = (fj.KITE(prune="holdout", random_state=s).fit(x).path_ for s in (1, 1, 2))
    assert (a == b).all() and (a != c).any()


def test_the_papers_rule_is_literal_and_depends_on_units(chain):
    model = fj.KITE(prune="paper").fit(chain[:200], holdout=chain[200:])
    first = greedy(-model.mutual_information_)[1][0]
    expected = fj.mutual_information(chain[200:])[tuple(first)] - 2 * stats.norm.entropy()
    assert model.path_[1] == pytest.approx(expected, abs=0.3)
    assert [fj.KITE(prune="paper").fit(chain * unit).graph_.n_edges for unit in (100, 0.01)] == [
        0,
        5,
    ]


@pytest.mark.parametrize("kind", [fj.KITE, fj.FDE, fj.ConditionalKITE, fj.GLasso])
def test_scikit_learn_conventions(chain, kind):
    frame = pd.DataFrame(chain, columns=list("abcdef"))
    with pytest.raises(NotFittedError):
        kind().score(frame)
    model = clone(kind()).fit(frame)
    assert list(model.feature_names_in_) == list("abcdef") and model.n_features_in_ == 6
    assert edge_set(model) >= CHAIN
    copy = pickle.loads(pickle.dumps(model))
    assert edge_set(copy) == edge_set(model) and copy.score(frame[list("fedcba")]) == model.score(
        frame
    )
    with pytest.raises(ValueError, match="'f' is missing"):
        model.score(frame.drop(columns="f"))
    with pytest.raises(ValueError, match="expecting 6 features"):
        model.score(chain[:, :5])
    with pytest.raises(ValueError, match="rows"):
        model.fit(chain[:2, :3])
    assert model.score(frame) == copy.score(frame)
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), kind()).fit(frame)
    assert pipeline[-1].graph_.names == list("abcdef") and np.isfinite(pipeline.score(frame))
    assert not hasattr(model.fit(chain), "feature_names_in_")
    assert (
        "Strongest edges" in model._repr_mimebundle_()["text/html"]
        and kind.__name__ in kind()._repr_html_()
    )


@pytest.mark.parametrize("kind", [fj.KITE, fj.FDE, fj.ConditionalKITE, fj.GLasso])
def test_tags_say_which_input_is_accepted(chain, kind):
    tags = get_tags(kind()).input_tags
    assert tags.sparse and edge_set(kind().fit(sparse.csr_array(chain))) >= CHAIN
    chain[::9, 0] = np.nan
    with nullcontext() if tags.allow_nan else pytest.raises(ValueError, match="missing values"):
        assert edge_set(kind().fit(chain)) >= CHAIN


def test_grid_search_and_later_changes_to_the_data(chain):
    assert GridSearchCV(fj.KITE(), {"prune": [0, 5]}, cv=2).fit(chain).best_params_ == {"prune": 5}
    model, kept = fj.KITE().fit(chain), chain.copy()
    before = model.score(kept)
    chain[:] = 0
    assert model.score(kept) == before


@pytest.mark.parametrize("options", [{"prune": "all"}, {"prune": -1}, {"prune": 0.5}, {"alpha": 1}])
def test_bad_settings(chain, options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
        fj.KITE(**options).fit(chain)


@pytest.mark.parametrize("kind", [fj.KITE, fj.ConditionalKITE])
def test_stability(chain, rng, kind):
    x = np.column_stack([chain, rng.normal(size=(400, 3))])
    a, b = (fj.edge_stability(kind(), x, subsamples=8) for _ in range(2))
    pd.testing.assert_frame_equal(a.to_frame(), b.to_frame())
    assert edge_set(a.consensus(1.0)) == CHAIN and a.to_frame().frequency.is_monotonic_decreasing
    assert fj.edge_stability(fj.KITE(prune=0), x, subsamples=2).consensus().n_edges == 0


@pytest.mark.slow
def test_public_data(public_data):
    def within(x, folder):
        group = pd.read_csv(public_data / folder / "groups.csv", index_col=0).group
        edges = fj.KITE().fit(x).graph_.to_frame()
        return (group[edges.source].to_numpy() == group[edges.target].to_numpy()).mean()

    with pytest.warns(fj.DataWarning, match="CORZINE"):
        assert within(public_data / "senate109" / "data.csv", "senate109") > 0.8
    assert (
        within(np.log(pd.read_csv(public_data / "sp500" / "prices.csv")).diff()[1:], "sp500")
        >= 0.65
    )
    alarm = fj.KITE("discrete").fit(public_data / "alarm" / "data.csv").graph_
    assert fj.edge_scores(alarm, pd.read_csv(public_data / "alarm" / "truth.csv")).f1 >= 0.75
