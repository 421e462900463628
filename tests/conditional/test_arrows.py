"""Arrows, and what the user knows of them."""

import jax
import numpy as np
import pandas as pd
import pytest
from chance import assert_rate_at_least
from scipy import stats

import fermat_jax as fj


def arcs(model):
    edges = model.graph_.to_frame()
    return dict(zip(edges.source + edges.target, edges.direction, strict=True))


def sample(rng):
    """a → c ← b and c → d, a lone pair e → f, and noise."""
    a, b, c, d, e, f, g, h = rng.normal(size=(8, 1000))
    c = a - b + c
    return pd.DataFrame(np.c_[a, b, c, c + d, e, e + f, g, h], columns=list("abcdefgh"))


@pytest.fixture
def table(rng):
    return sample(rng)


def test_lines_get_arrows_only_from_a_collider(rng):
    """A chance correlation of its two causes can hide it."""
    fits = [arcs(fj.ConditionalKITE(directed=True).fit(sample(rng))) for _ in range(8)]
    least = [min(found.get(arc, 0) for arc in ("ac", "bc", "cd")) for found in fits]
    assert_rate_at_least(np.greater(least, 0.8), 0.85)
    assert_rate_at_least([found.get("ef", found.get("fe")) < 0.9 for found in fits], 0.95)


def test_arrows_change_no_edge_and_signs_are_given_the_other_causes(table):
    plain, directed = (fj.ConditionalKITE(directed=way).fit(table) for way in (False, True))
    np.testing.assert_array_equal(plain.graph_.edges, directed.graph_.edges)
    np.testing.assert_array_equal(*(m.graph_.attributes["score"] for m in (plain, directed)))
    assert "direction" not in plain.graph_.attributes
    z = pd.DataFrame(stats.norm.ppf(table.rank() / 1001), columns=table.columns)
    precision = np.linalg.inv(z[["a", "c", "b"]].corr())
    expected = -precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1])
    edges = directed.graph_.to_frame().set_index(["source", "target"])
    assert edges.partial["a", "c"] == pytest.approx(expected, abs=0.02)


def test_a_curve_gives_a_lone_pair_its_arrow(table, rng):
    table["f"] = table.e**2 + rng.normal(size=1000)
    assert arcs(fj.ConditionalKITE(directed=True).fit(table[table.columns[::-1]]))["ef"] > 0.9


def test_skewed_noise_is_no_curve(table, rng):
    table["f"] = table.e + rng.exponential(size=1000)
    found = arcs(fj.ConditionalKITE(directed=True).fit(table))
    assert "ef" in found or found["fe"] < 0.9  # A missing edge fails.


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["pairs", "chain", "star"])
def test_equivalent_gaussian_graphs_get_few_sure_arrows(rng, shape):
    x = rng.normal(size=(1000, 40))
    for k in range(1, 40, 1 + (shape == "pairs")):
        x[:, k] = 0.7 * (x[:, k] + x[:, 0 if shape == "star" else k - 1])
    graph = fj.ConditionalKITE(directed=True).fit(x).graph_
    assert graph.n_edges >= 20
    assert_rate_at_least(graph.attributes["direction"] < 0.9, 0.9)


@pytest.mark.slow
@pytest.mark.parametrize("curved", [0.0, 0.5])
def test_sure_arrows_are_right(key, curved):
    outcomes = []
    for one in jax.random.split(key, 6):
        data = fj.simulate.directed_table(one, "random", 1000, 40, curved=curved)
        edges = fj.ConditionalKITE(directed=True).fit(pd.DataFrame(data.x)).graph_.to_frame()
        sure, true = edges[edges.direction >= 0.9], set(map(tuple, data.edges.tolist()))
        outcomes += [arc in true for arc in zip(sure.source, sure.target, strict=True)]
    assert len(outcomes) > 60
    assert_rate_at_least(outcomes, 0.9)


@pytest.mark.slow
def test_knowledge_is_always_obeyed(table, rng):
    table["h"] = 2 * table.e  # A copy takes another way to its edge.
    for _ in range(6):
        order = rng.permutation(table.columns).tolist()
        tiers, roots = [order[:3], order[3:5], order[6:]], order[:2]
        required = [(order[2], order[rng.integers(3, 8)])]
        forbidden = {tuple(rng.choice(order, 2, replace=False).tolist()) for _ in range(12)}
        forbidden = sorted(forbidden - set(required))
        model = fj.ConditionalKITE(
            rng.choice([0.01, 1, 1e9]),
            tiers=tiers,
            roots=roots,
            forbidden=forbidden,
            required=required,
        ).fit(table)
        assert arcs(model)["".join(required[0])] == 1
        tier = {name: k for k, names in enumerate(tiers) for name in names}
        for cause, effect in model.ranking()[["source", "target"]].values:
            assert effect not in roots and (cause, effect) not in forbidden
            assert tier.get(cause, -1) <= tier.get(effect, 3)


def test_a_root_settles_its_edges_and_those_beyond(table, rng):
    table["g"] = table.f + rng.normal(size=1000)
    found = arcs(fj.ConditionalKITE(roots="e").fit(table))
    assert found["ef"] == 1 and found["fg"] > 0.8


def test_a_forbidden_pair_is_still_held_fixed(table):
    found = arcs(fj.ConditionalKITE(fdr=0.01, forbidden=[("a", "c"), ("c", "a")]).fit(table))
    assert {"bc", "cb"} & set(found) and not {"ac", "ca", "ad", "da"} & set(found)


@pytest.mark.parametrize(
    ("knowledge", "message"),
    [
        ({"roots": ["a", "zz"]}, "roots.*'zz'"),
        ({"forbidden": [("a", "zz")]}, "forbidden.*'zz'"),
        ({"tiers": [["a"], ["b", "a"]]}, "'a' is in two tiers"),
        ({"required": ("a", "b")}, r"list of \(cause, effect\)"),
        ({"required": [("a", "b")], "forbidden": [("a", "b")]}, "'a' → 'b' is also forbidden"),
        ({"required": [("a", "b")], "roots": "b"}, "'a' → 'b' enters a root"),
        ({"required": [("a", "b")], "tiers": ["b", "a"]}, "'a' → 'b' runs from a later tier"),
        ({"required": [("a", "b")], "regulators": ["c"]}, "'a' → 'b'.*regulators"),
        ({"required": [("a", "b")], "covariates": ["b"]}, "'b', which is not among the variables"),
        ({"required": ["ab", "bc", "ca"]}, "got 'ab'"),
        ({"required": [("a", "b"), ("b", "c"), ("c", "a")]}, "cycle: ('[abc]' → ){3}"),
    ],
)
def test_faults_are_named_before_any_work(table, monkeypatch, knowledge, message):
    monkeypatch.delattr("fermat_jax.estimators.methods.conditional.prepare")
    with pytest.raises(ValueError, match=message):
        fj.ConditionalKITE(**knowledge).fit(table)


@pytest.mark.slow
def test_stability_keeps_arrows_and_knowledge(table):
    model = fj.ConditionalKITE(required=[("h", "g")], roots="f")
    edges = fj.edge_stability(model, table, subsamples=3, fraction=0.99).consensus().to_frame()
    found = dict(zip(edges.source + edges.target, edges.direction, strict=True))
    assert found["hg"] == found["fe"] == 1
