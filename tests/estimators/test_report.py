"""Predictability, intervals, neighbourhoods and the record of a fit."""

import pickle
from html import escape
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from chance import assert_rate_at_least
from scipy import stats
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import LeaveOneOut, cross_val_predict

import fermat_jax as fj

pytestmark = pytest.mark.filterwarnings(
    "ignore::fermat_jax.DataWarning", "ignore::fermat_jax.DataNote"
)
COVARIANCE = 0.7 ** np.abs(np.subtract.outer(range(6), range(6)))
PRECISION = np.linalg.inv(COVARIANCE)


@pytest.mark.parametrize("kind", [fj.KITE, fj.ConditionalKITE])
def test_predictability_has_its_closed_form(kind, rng):
    tables = rng.multivariate_normal(np.zeros(6), COVARIANCE, (10, 400))
    found = np.mean([kind().fit(np.exp(x)).predictability() for x in tables], 0)
    np.testing.assert_allclose(found, 1 - 1 / PRECISION.diagonal(), atol=0.045)


def test_it_is_the_share_on_rows_that_are_really_left_out(chain):
    chain[::7, 2] = np.nan
    model = fj.KITE().fit(chain)
    scores = stats.norm.ppf((pd.DataFrame(chain).rank() - 0.5) / np.isfinite(chain).sum(0))
    scores = scores[np.isfinite(scores[:, 2])]
    x, y = scores[:, model.graph_.adjacency()[[2]].indices], scores[:, 2]
    fitted = cross_val_predict(LinearRegression(), x, y, cv=LeaveOneOut())
    means = (y.sum() - y) / (len(y) - 1)
    expected = 1 - ((y - fitted) ** 2).sum() / ((y - means) ** 2).sum()
    assert model.predictability()["x2"] == pytest.approx(expected, abs=1e-3)


def test_curves_and_categories_count_and_noise_does_not(rng):
    frame = pd.DataFrame(rng.normal(size=(400, 6)), columns=list("abcdef"))
    frame["b"] = abs(frame.a) + 0.1 * frame.b
    frame["c"] = np.array(list("xzy"))[np.digitize(frame.d, [-0.5, 0.5])]
    shares = fj.KITE(prune=None).fit(frame).predictability()
    assert shares[["b", "c", "d"]].min() > 0.65 and shares[["a", "e", "f"]].max() < 0.1
    with pytest.raises(ValueError, match="no rows to predict"):
        fj.KITE("precomputed", prune=1).fit(1 - COVARIANCE).predictability()


@pytest.mark.slow
def test_stable_intervals_cover_the_true_partial_correlation(rng):
    true, covers, widths = -PRECISION / np.sqrt(np.outer(*[PRECISION.diagonal()] * 2)), [], []
    for x in rng.multivariate_normal(np.zeros(6), COVARIANCE, (6, 400)):
        graph = fj.edge_stability(fj.ConditionalKITE(), x, subsamples=8).consensus(0.8)
        low, high = graph.attributes["partial_low"], graph.attributes["partial_high"]
        covers += list((low < true[*graph.edges.T]) & (true[*graph.edges.T] < high))
        widths += list(np.arctanh(high) - np.arctanh(low))
    assert_rate_at_least(covers, 0.95)
    assert np.nanmean(widths) == pytest.approx(2 * stats.t.isf(0.025, 7) / 20, rel=0.25)
    assert "8 times" in graph.description and "400 rows" in graph.description


@pytest.mark.parametrize("steps", [0, 1, 2])
def test_a_neighbourhood_is_that_of_networkx(steps, rng):
    ends = fj.Graph.from_edges(rng.integers(30, size=(50, 2)), range(30)).edges
    ends = rng.permuted(ends, axis=1)
    values = {"direction": rng.uniform(0.5, 1, len(ends))}
    graph = fj.Graph(ends, rng.random(len(ends)), [f"v{k}" for k in range(30)], values, [3, 9, 20])
    part, rows = graph.around("v3", steps), graph.to_frame()
    assert set(part.names) == set(nx.ego_graph(graph.to_networkx(), "v3", steps, undirected=True))
    inside = rows[rows.source.isin(part.names) & rows.target.isin(part.names)]
    assert part.to_frame().to_numpy().tolist() == inside.to_numpy().tolist()
    assert {part.names[k] for k in part.regulators} == {"v3", "v9", "v20"} & set(part.names)
    assert set(graph.around(["v3", "v4"], steps).names) >= {*part.names, "v4"}
    with pytest.raises(ValueError, match="did you mean"):
        graph.around("v300")


def test_strength_by_direct_links():
    graph = fj.Graph([[0, 1], [1, 2], [2, 3]], [3, 2, 1], "abcd", {"partial": [0.1, -0.5, np.nan]})
    assert graph.nodes(weight="partial").strength.tolist() == [0.1, 0.6, 0.5, 0]
    with pytest.raises(ValueError, match="ConditionalKITE gives"):
        fj.Graph.from_edges([[0, 1]], "ab").nodes(weight="partial")


def test_the_description_is_of_the_fit_and_saved_files_carry_it(chain, tmp_path):
    frame = pd.DataFrame(chain, columns=list("abcde") + ["<age>"])
    frame["sample_id"] = [f"s{k}" for k in range(400)]
    model = fj.ConditionalKITE(fdr=0.07, covariates="<age>", factors=1, roots="a").fit(frame)
    text = model.set_params(fdr=0.2).describe()
    facts = "400 rows and 5 variables", "'sample_id'", "'<age>' and 1 hidden factor", "at most 0.07"
    facts += "1 root", f"kept {model.graph_.n_edges} edge", fj.__version__, "Lu and Liu"
    assert [fact for fact in facts if fact not in text] == [] and "\n" not in text
    model.graph_.around("b").save(tmp_path / "g.graphml")
    opened = fj.read_graph(tmp_path / "g.graphml")
    assert opened.description == text and "'b'" in opened.caption
    assert escape(text) in model.graph_.explore().html
    assert "graphical lasso" in fj.GLasso(3).fit(chain).describe()
    assert "by 'arm'" in fj.compare(frame.assign(arm=np.arange(400) % 2), "arm").description


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("release", ["0.2.0", "0.3.0", "0.4.0"])
def test_models_of_earlier_releases_explain_themselves(release):
    saved = (Path(__file__).parents[1] / "released" / release / "objects.pickle").read_bytes()
    for name, model in ((k, pickle.loads(v)) for k, v in pickle.loads(saved).items()):
        if hasattr(model, "graph_"):
            assert "up to 0.4.0" in model.describe(), name
        if hasattr(model, "graph_") and hasattr(model, "explain"):
            for pair in ((0, 1), (0, 2)):
                assert model.explain(*pair).in_graph == model.graph_.adjacency()[pair], name
            assert name == "precomputed" or model.predictability().max() > 0.2, name
