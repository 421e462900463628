"""Graphs that are read back, and regulons."""

import io
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import spearmanr

import fermat_jax as fj

NAMES = ["007", "NA", "=1+1", 'a,"b"', "größe\t<c>", "f g", "alone"]


@pytest.fixture
def frame(chain, rng):
    return pd.DataFrame(np.c_[chain * [1, -1, -1, 1, 1, 1], rng.normal(size=400)], columns=NAMES)


@pytest.mark.parametrize("suffix", ["csv", "tsv", "graphml"])
def test_a_saved_graph_comes_back(frame, tmp_path, suffix):
    for graph in (
        fj.ConditionalKITE().fit(frame).graph_,
        fj.mtg(fj.distance_matrix(frame)),
        fj.KITE(prune=0).fit(frame).graph_,
    ):
        graph.save(path := tmp_path / f"graph.{suffix}")
        back = fj.read_graph(path, names=None if suffix == "graphml" else NAMES)
        assert back.names == NAMES and back.edges.tolist() == graph.edges.tolist()
        if graph.n_edges:
            found = back.to_frame()[list(graph.to_frame())]
            pd.testing.assert_frame_equal(found, graph.to_frame(), check_dtype=False)


@pytest.mark.parametrize("format", ["aracne", "regulon", "graphml"])
def test_regulators_come_back(frame, tmp_path, format):
    graph = fj.KITE(regulators=NAMES[1:3]).fit(frame).graph_
    graph.save(path := tmp_path / "network.txt", format)
    back = fj.read_graph(path, names=NAMES)
    assert back.edges.tolist() == graph.edges.tolist() and back.regulators.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "header"),
        ("a,b\n1,2\n", "read_table"),
        ("source,target\na\n", "line 2"),
        ("source,target,weight\na,b,strong\n", "weights"),
        ("<graphml><graph>", "GraphML"),
    ],
)
def test_faults_are_named(text, message):
    with pytest.raises(ValueError, match=message):
        fj.read_graph(io.StringIO(text))


@settings(max_examples=200)
@given(
    st.sampled_from(["csv", "graphml"]),
    st.floats(0, 1),
    st.integers(0, 20),
    st.text(',"<>\n1x', max_size=3),
)
def test_a_mangled_file_gives_a_graph_or_a_clear_error(tmp_path_factory, suffix, place, cut, piece):
    path = tmp_path_factory.getbasetemp() / f"mangled.{suffix}"
    fj.Graph.from_edges([[0, 1], [1, 2]], "abc").save(path)
    start = int(place * len(text := path.read_text()))
    try:
        assert fj.read_graph(io.StringIO(text[:start] + piece + text[start + cut :])).n_edges <= 3
    except ValueError as error:
        assert str(error).endswith((".", "?")), error


def test_regulons(frame):
    both_ways = fj.KITE().fit(frame).graph_.to_regulon()
    assert len(both_ways) >= 10
    for row in both_ways.itertuples():
        assert row.mor == pytest.approx(spearmanr(frame[row.regulator], frame[row.target])[0], 1e-4)
    graph = fj.ConditionalKITE().fit(frame).graph_
    regulon = graph.to_regulon(regulators=NAMES[1:3])
    assert list(regulon) == ["regulator", "target", "mor", "likelihood"]
    pairs = {(NAMES[a], NAMES[b]) for a, b in [(1, 0), (1, 2), (2, 1), (2, 3)]}
    assert set(zip(regulon.regulator, regulon.target, strict=True)) == pairs
    assert set(regulon.mor) <= set(graph.attributes["partial"])
    assert regulon.likelihood.between(0.9, 1).all()
    net = graph.to_regulon("decoupler", regulators=NAMES[1:3])
    assert list(net) == ["source", "target", "weight"]
    np.testing.assert_allclose(net.weight, np.sign(regulon.mor) * regulon.likelihood)


def test_a_regulon_needs_signs():
    with pytest.raises(ValueError, match="sign"):
        fj.Graph.from_edges([[0, 1]], "ab").to_regulon()


def test_a_u_shape_weighs_little_in_decouplers_regulon(rng):
    x, e = rng.normal(size=2000), rng.normal(size=(2, 2000))
    frame = pd.DataFrame({"tf": x, "u": x**2 + 0.3 * e[0], "down": e[1] - 2 * x})
    net = fj.KITE(regulators=["tf"]).fit(frame).graph_.to_regulon("decoupler")
    weights = net.set_index("target").weight
    assert abs(weights["u"]) < 0.25 and weights["down"] < -0.5


def test_graphml_has_valid_ids_and_names_and_the_graphs_data_first(chain, tmp_path):
    names = ["mean radius", "n0", "a<b", "é", "plain", "n_2"]
    graph = fj.KITE().fit(pd.DataFrame(chain, columns=names)).graph_
    graph.save(path := tmp_path / "g.graphml")
    items = list(ElementTree.parse(path).find("{*}graph"))
    tags = [item.tag.partition("}")[2] for item in items]
    assert tags == sorted(tags, key=["data", "node", "edge"].index)
    nodes = {item.get("id"): item[0].text for item in items if item.get("id")}
    assert list(nodes.values()) == names and nodes["plain"] == "plain"
    assert all(re.fullmatch(r"[A-Za-z0-9_.:-]+", name) for name in nodes)
    pd.testing.assert_frame_equal(
        fj.read_graph(path).to_frame(), graph.to_frame(), check_dtype=False
    )
