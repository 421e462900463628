"""The sign of an edge, and what uses it."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fermat_jax as fj


def signs(x, **options):
    edges = fj.ConditionalKITE(**options).fit(x).graph_.to_frame()
    return edges.set_index(["source", "target"])


@pytest.fixture
def repressed(rng):
    """The factor represses its target, but raises it more through the helper."""
    tf, e, f = rng.normal(size=(3, 900))
    helper = tf + 0.6 * e
    return pd.DataFrame({"tf": tf, "helper": helper, "target": 1.8 * helper - 0.8 * tf + 0.5 * f})


def test_it_is_the_correlation_of_residual_scores(key):
    x = np.asarray(fj.simulate.dataset(key, "band", 600, 12, weights="equal").x)
    graph = fj.ConditionalKITE().fit(x).graph_
    scores, joined = stats.norm.ppf((stats.rankdata(x, axis=0) - 0.5) / 600), graph.adjacency()
    assert graph.n_edges > 12
    for ends, found in zip(graph.edges, graph.attributes["partial"], strict=True):
        given = scores[:, np.setdiff1d(joined[ends].nonzero()[1], ends)]
        left = scores[:, ends] - given @ np.linalg.lstsq(given, scores[:, ends])[0]
        r, free = np.corrcoef(left.T)[0, 1], 598 - given.shape[1]
        is_clear = abs(r) * np.sqrt(free / (1 - r**2)) > 2.58
        assert found == pytest.approx(r if is_clear else np.nan, abs=1e-3, nan_ok=True)


def test_missing_values_do_not_shrink_it(repressed, rng):
    whole = signs(repressed).partial
    holed = signs(repressed.mask(rng.random(repressed.shape) < 0.05)).partial
    assert whole.notna().sum() == 3
    np.testing.assert_allclose(holed[whole.index], whole, atol=0.2)


def test_a_repressor_is_kept_and_is_negative_everywhere(repressed):
    model = fj.ConditionalKITE(regulators=["tf", "helper"]).fit(repressed)
    edge = model.graph_.to_frame().set_index(["source", "target"]).loc["tf", "target"]
    assert edge.probability > 0.99 and edge.partial < -0.5 and edge.spearman > 0.5
    regulon = model.graph_.to_regulon().set_index(["regulator", "target"])
    assert regulon.mor["tf", "target"] == edge.partial
    assert "negative" in [text.get_text() for text in fj.plot.graph(model).get_legend().texts]
    assert json.dumps("partial") in model.graph_.explore().html


def test_a_sign_holds_within_groups_that_reverse_it(rng):
    group, (a, b) = rng.integers(3, size=400), rng.normal(size=(2, 400))
    frame = pd.DataFrame({"depth": a + 4 * (group == 0), "mass": 0.8 * a + b - 5 * (group == 0)})
    edges = signs(frame.assign(species=np.array(list("abc"))[group]))
    assert edges.partial["depth", "mass"] > 0.3 and edges.spearman["depth", "mass"] < 0
    with_species = edges.partial.drop([("depth", "mass")])
    assert len(with_species) == 2 and with_species.isna().all()


def test_a_u_shape_has_no_sign_and_two_levels_have_spearmans(rng):
    x, e = rng.normal(size=600), rng.normal(size=(3, 600))
    up, down = (
        np.where(x + noise > 0, *levels) for noise, levels in zip(e[:2], ("yn", "ny"), strict=True)
    )
    edges = signs(pd.DataFrame({"x": x, "u": x**2 + 0.5 * e[2], "up": up, "down": down})).loc["x"]
    assert np.isnan(edges.partial["u"])
    assert (edges.partial * edges.spearman)[["up", "down"]].min() > 0.1


def test_a_regulator_is_not_given_its_other_targets(rng):
    """They share a hidden cause, and holding them fixed would reverse the weaker effects."""
    regulators, hidden = rng.normal(size=(1000, 2)), rng.normal(size=(1000, 1))
    slopes = rng.uniform(0.4, 1.5, (2, 6)) * [[1] * 6, [1, -1] * 3]
    x = np.c_[regulators, regulators @ slopes + hidden + 0.3 * rng.normal(size=(1000, 6))]
    graph = fj.ConditionalKITE(regulators=[0, 1]).fit(x).graph_
    scores = stats.norm.ppf((stats.rankdata(x, axis=0) - 0.5) / 1000)
    graph = graph.select(graph.edges[:, 1] > 1)  # Chance may also join the two regulators.
    assert graph.n_edges == 12
    for (source, target), found in zip(graph.edges, graph.attributes["partial"], strict=True):
        inverse = np.linalg.inv(np.corrcoef(scores[:, [source, target, 1 - source]].T))
        expected = -inverse[0, 1] / np.sqrt(inverse[0, 0] * inverse[1, 1])
        assert found == pytest.approx(expected, abs=1e-3) and found * slopes[source, target - 2] > 0


def test_a_change_of_spread_has_no_sign(rng):
    x, e = rng.normal(size=(2, 2000, 6))
    edges = signs(np.c_[x, np.exp(x) * e])
    assert len(edges) >= 6 and edges.partial.isna().all()


def test_a_partial_within_noise_has_no_sign(chain):
    edges = signs(chain, sparsity=1e-9)
    is_real = edges.probability > 0.5
    assert is_real.sum() == 5 and edges.partial[is_real].notna().all()
    assert (~is_real).sum() >= 5 and edges.partial[~is_real].notna().sum() <= 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fermat_jax.DataWarning")
def test_known_activators_of_bsubtilis_are_not_repressors(public_data):
    folder = public_data / "field" / "bsubtilis"
    truth = pd.read_csv(folder / "truth.csv")[["source", "target"]]
    model = fj.ConditionalKITE(regulators=(folder / "regulators.txt").read_text().split())
    known = model.fit(folder / "data.csv.gz").graph_.to_frame().merge(truth).query("spearman > 0.5")
    assert len(known) > 300
    assert (known.partial < 0).mean() < 0.12 and (known.partial > 0).mean() > 0.75


@pytest.mark.slow
def test_more_light_gives_higher_readings_in_the_light_tunnel(public_data):
    folder, colours = public_data / "directed" / "light_tunnel", ["red", "green", "blue"]
    x, truth = pd.read_csv(folder / "data.csv.gz"), pd.read_csv(folder / "truth.csv")
    assert fj.edge_scores(fj.ConditionalKITE().fit(x).graph_, truth).f1 > 0.55
    edges = fj.ConditionalKITE(regulators=truth.source.unique()).fit(x).graph_.to_frame()
    of_light = edges.partial[edges.source.isin(colours)]
    assert len(of_light) >= 18 and (of_light > 0).all()
