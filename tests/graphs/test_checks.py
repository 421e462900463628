"""A graph checks what it is given, and knows what its weights mean."""

import io
import re
from dataclasses import replace
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import fermat_jax as fj

WITH_NAN = np.array([[0, 1, np.nan], [1, 0, 0], [np.nan, 0, 0]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fj.Graph.from_edges([[0, 1, 0.5], [1, 2, 0.7]], "abc"), r"shape \(k, 2\)"),
        (lambda: fj.Graph.from_edges([[0, 1.5]], "abc"), "node numbers from 0 to 2; got 1.5"),
        (lambda: fj.Graph.from_edges([["a", "b"]], "abc"), "not names"),
        (lambda: fj.Graph.from_edges([[0, 1]], "aba"), "Duplicate node names"),
        (lambda: fj.Graph.from_adjacency(WITH_NAN), "nan for 'x0', 'x2'. Use 0"),
        (lambda: fj.Graph.from_adjacency(sparse.coo_matrix(WITH_NAN)), "nan for 'x0', 'x2'"),
        (lambda: fj.Graph([[0, 3]], [1], "abc"), "from 0 to 2; got 3"),
        (lambda: fj.Graph([[1, 1]], [1], "abc"), "joins a node to itself"),
        (lambda: fj.Graph([[0, 1], [1, 0]], [1, 2], "abc"), "'a', 'b' is listed twice"),
        (lambda: fj.Graph([[0, 1]], [1, 2], "abc"), "one value for each of the 1 edges"),
        (lambda: fj.Graph([[0, 1]], [1], "abc", {"p_value": []}), "'p_value' to have one value"),
        (lambda: fj.Graph([[0, 1]], [1], "abc", regulators=["a"]), "Regulators must be"),
        (lambda: fj.Graph.from_edges([[0, 1]], "abc").select(["a"]), "For the edges of named"),
        (lambda: fj.Graph.from_edges([[0, 1]], "ab").nodes(random_state=2**64), "at most"),
        (lambda: fj.plot.graph(fj.KITE()), "Call its fit"),
    ],
)
def test_mistakes_are_told(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_either_end_may_come_first():
    graph = fj.Graph([[2, 0], [1, 2]], [0.9, 0.5], "abc")
    assert graph.edges.tolist() == [[0, 2], [1, 2]]
    assert fj.edge_scores(graph, np.array([[0.0, 2], [2, 1]])).f1 == 1
    mask = graph.to_frame()[["source", "target"]].isin(["b"]).any(axis=1)
    assert graph.select(mask).edges.tolist() == [[1, 2]]


@pytest.mark.parametrize("p_values", [[0.04, np.nan, 1e-9, 0.01], [0.04, 0.02, 1e-9, 1e-3]])
def test_a_few_p_values_that_disagree_do_not_make_falling_weights_distances(p_values):
    edges, weights = [[0, 1], [0, 2], [0, 3], [3, 4]], [0.9, 0.7, 0.5, 0.25]
    graph = fj.Graph(edges, weights, "abcde", {"p_value": p_values})
    assert graph.is_information and graph.nodes().strength.iloc[0] == pytest.approx(2.1)


KINDS = {
    "information": lambda x: fj.KITE().fit(x).graph_,
    "conditional": lambda x: fj.ConditionalKITE().fit(x).graph_,
    "positive distances": lambda x: fj.mtg(1 + fj.distance_matrix(x)),
    "tested distances": lambda x: fj.KITE("rkhs", prune=None).fit(x[:100]).graph_,
    "lasso": lambda x: fj.GLasso(3).fit(x).graph_,
    "comparison": lambda x: fj.compare(x, np.arange(400) % 2),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_table_that_was_sorted_gives_the_same_graph(chain, tmp_path, kind):
    graph = KINDS[kind](chain)
    graph.save(path := tmp_path / "edges.csv")
    saved = pd.read_csv(path)
    for table in (saved.sort_values("source"), saved.sort_values("weight"), saved[::-1]):
        back = fj.read_graph(io.StringIO(table.to_csv(index=False)), names=graph.names)
        assert (back.is_information, back.is_distance) == (graph.is_information, graph.is_distance)
        pd.testing.assert_frame_equal(back.to_frame(), graph.to_frame(), check_dtype=False)
        pd.testing.assert_frame_equal(back.nodes(), graph.nodes())
    graph.save(path := tmp_path / "edges.graphml")
    pd.testing.assert_frame_equal(fj.read_graph(path).nodes(), graph.nodes())
    pd.testing.assert_frame_equal(graph.select(slice(None, None, -1)).nodes(), graph.nodes())


@pytest.mark.parametrize("kind", KINDS)
def test_tables_of_earlier_versions(chain, kind):
    """They have only the columns of ``to_frame``. Any p-values tell which way the weights run."""
    graph = KINDS[kind](chain * np.linspace(0.3, 1, 6) + np.roll(chain, 1, 0)[:, ::-1] / 3)
    table = graph.to_frame()
    if kind == "positive distances":
        with pytest.warns(fj.DataWarning, match="taken for distances.*add a column weights_are"):
            back = fj.read_graph(io.StringIO(table.to_csv(index=False)))
    else:
        back = fj.read_graph(io.StringIO(table[::-1].to_csv(index=False)))
    assert (back.is_information, back.is_distance) == (graph.is_information, graph.is_distance)


@pytest.mark.parametrize(
    "text",
    [
        "source,target,weight,weights_are\na,b,1,odds\n",
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><key id="v" for="graph" '
        'attr.name="format_version" attr.type="long"/>'
        '<graph><data key="v">4</data></graph></graphml>',
    ],
)
def test_a_later_format_is_refused(text):
    with pytest.raises(ValueError, match="[Uu]pgrade fermat-jax"):
        fj.read_graph(io.StringIO(text))


def test_graphml_keeps_odd_names_and_has_valid_keys_and_labels(tmp_path):
    names = ["inf", "-inf", "nan", "two words"]
    values = {"weight_wild type": [np.inf, 1], "name": ["inf", "x"], "in_graph": [True, False]}
    graph = fj.Graph([[0, 1], [2, 3]], [np.inf, 1], names, values, is_information=True)
    graph.save(path := tmp_path / "g.graphml")
    ids = [key.get("id") for key in ElementTree.parse(path).iterfind("{*}key")]
    assert len(set(ids)) == len(ids) and all(re.fullmatch(r"[\w.:-]+", one) for one in ids)
    assert [label for _, label in nx.read_graphml(path).nodes(data="label")] == names
    back = fj.read_graph(path)
    pd.testing.assert_frame_equal(back.to_frame(), graph.to_frame(), check_dtype=False)


def test_graphml_has_one_key_for_values_of_mixed_types(tmp_path):
    values = {"note": np.array([1, "two"], object), "in_graph": [True, False]}
    fj.Graph([[0, 1], [1, 2]], [2, 1], "abc", values).save(path := tmp_path / "g.graphml")
    assert len(ElementTree.parse(path).findall("{*}key[@id='note']")) == 1
    back = fj.read_graph(path).attributes
    assert back["note"].tolist() == ["1", "two"] and back["in_graph"].dtype == bool


def test_graphml_of_an_earlier_version_with_a_node_named_inf():
    network = nx.Graph([("inf", "b", {"weight": 0.5})], strongest_first=True, is_information=True)
    network.nodes["inf"]["name"] = "Infinity"
    back = fj.read_graph(io.StringIO("\n".join(nx.generate_graphml(network))))
    assert back.names == ["inf", "b"] and back.is_information


def test_networkx_graphs_and_edge_frames_are_drawn_and_scored(chain):
    graph = fj.KITE().fit(chain).graph_
    for other in (graph.to_networkx(), graph.to_frame(), nx.DiGraph(graph.to_networkx())):
        assert fj.edge_scores(other, graph).f1 == 1
        assert {text.get_text() for text in fj.plot.graph(other).texts} == set(graph.names)
    assert len(fj.plot.graph(nx.grid_2d_graph(2, 3)).texts) == 6


@pytest.mark.parametrize("weight", [1, 0.1, 1 / 3])
def test_modules_end_where_rounding_could_move_a_node_for_ever(weight):
    edges = [list(map(int, pair)) for pair in "01 04 12 14 15 16 23 24 26 34 45 46".split()]  # noqa: SIM905
    graph = fj.Graph(edges, np.full(12, weight), range(7), is_information=True)
    network = nx.Graph(edges)
    for seed in range(50):
        modules = graph.nodes(random_state=seed).groupby("module").groups.values()
        assert nx.community.modularity(network, modules) > 0  # One module would give 0.


def test_modules_are_as_good_as_those_of_networkx(seed):
    network = nx.gnm_random_graph(600, 1800, seed)
    graph = replace(fj.Graph.from_edges(list(network.edges), range(600)), is_information=True)
    nodes = graph.nodes(random_state=seed)
    ours = [set(members) for members in nodes.groupby("module").groups.values()]
    theirs = nx.community.louvain_communities(network, seed=seed)
    assert nx.community.modularity(network, ours) > nx.community.modularity(network, theirs) - 0.01
