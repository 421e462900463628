import itertools
import subprocess
import sys
import warnings

import literal
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from chance import assert_rate_at_least
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist, squareform

import fermat_jax as fj
from fermat_jax.graphs.triangles import Pairs, triangle_free_among

values = st.sampled_from([-np.inf, -1.0, 0.0, 1.0, 2.0, np.inf]) | st.floats(-5, 5)
matrices = st.integers(2, 9).flatmap(
    lambda d: st.lists(values, min_size=d * (d - 1) // 2, max_size=d * (d - 1) // 2).map(squareform)
)


def check_against_literal(distance):
    graph, forest = literal.greedy(distance)
    assert fj.mtg(distance).edges.tolist() == graph
    assert fj.chow_liu(distance).edges.tolist() == forest
    assert all(edge in graph for edge in forest)
    i, j = np.nonzero(np.triu(distance < np.inf, 1))
    pairs = Pairs(i, j, distance[i, j]).ordered()
    assert np.column_stack(pairs[:2])[triangle_free_among(pairs, len(distance))].tolist() == graph


@given(matrices)
def test_small_matrices(distance):
    check_against_literal(distance)


@pytest.mark.parametrize("kind", ["random", "tied", "infinite", "factor", "space"])
def test_large_matrices(rng, kind):
    d = 220
    flat, loading = rng.random(d * (d - 1) // 2), rng.random(d)
    flat = {
        "random": flat,
        "tied": (flat * 30).round(),
        "infinite": np.where(flat < 0.1, flat, np.inf),
        "factor": flat / 5 - squareform(np.outer(loading, loading), checks=False),
        "space": pdist(rng.normal(size=(d, 8))),
    }[kind]
    check_against_literal(squareform(flat))


def test_rejected_pairs_still_close_triangles():
    similarity = squareform([0.9, 0.7, 0.5, 0.8, 0.1, 0.6])
    frame = fj.mtg(pd.DataFrame(-similarity, list("ABCD"), list("ABCD"))).to_frame()
    assert list(frame.source + frame.target) == ["AB", "BC", "CD"]
    assert list(frame.weight) == [-0.9, -0.8, -0.6]


@given(matrices, st.integers(0, 40))
def test_filtration_at_any_step(distance, step):
    path = fj.Filtration(distance)
    assert (path.graph(step).edges.tolist(), path.forest(step).edges.tolist()) == literal.greedy(
        distance, step
    )


def fermat_metric(graph, rng):
    """The total weight of the edges on shortest paths, which grows with that set."""
    weight = {frozenset(edge): rng.exponential() for edge in graph.edges}
    distance = np.zeros((len(graph),) * 2)
    for i, j in itertools.combinations(graph, 2):
        used = {
            frozenset(e)
            for path in nx.all_shortest_paths(graph, i, j)
            for e in itertools.pairwise(path)
        }
        distance[i, j] = distance[j, i] = sum(weight[edge] for edge in used)
    return distance


@pytest.mark.parametrize(
    "graph",
    [
        nx.cycle_graph(4),
        nx.cycle_graph(6),
        nx.grid_2d_graph(3, 4),
        nx.complete_bipartite_graph(3, 3),
        nx.cycle_graph(5),
    ],
)
def test_recovery_from_a_fermat_metric(rng, graph):
    graph = nx.convert_node_labels_to_integers(graph)
    truth = nx.to_numpy_array(graph)
    for _ in range(10):
        distance = fermat_metric(graph, rng)
        assert fj.fermat_violations(distance, truth).empty
        precision, recall, _ = fj.edge_scores(fj.mtg(distance), truth)
        assert precision == 1 and (recall == 1 or not nx.is_bipartite(graph))


def test_violations_follow_the_definition(rng):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 3))
    distance, pairs = squareform(rng.random(36)), list(itertools.combinations(range(9), 2))
    path = {
        p: {
            frozenset(e)
            for walk in nx.all_shortest_paths(graph, *p)
            for e in itertools.pairwise(walk)
        }
        for p in pairs
    }
    expected = {
        (*a, *b) for a in pairs for b in pairs if path[b] < path[a] and distance[b] >= distance[a]
    }
    found = fj.fermat_violations(pd.DataFrame(distance), nx.to_numpy_array(graph))
    assert set(found[["i", "j", "u", "v"]].itertuples(index=False, name=None)) == expected


def test_crucial_gap_is_the_smallest_swap_that_matters(rng):
    for _ in range(5):
        flat, gaps = rng.random(15), []
        before = literal.edge_set(fj.mtg(squareform(flat)))
        for a, b in itertools.combinations(range(15), 2):
            swapped = flat.copy()
            swapped[[a, b]] = flat[[b, a]]
            if set(map(tuple, literal.greedy(squareform(swapped))[0])) != before:
                gaps.append(abs(flat[a] - flat[b]))
        distance = squareform(flat)
        gap, pair, rival = fj.crucial_gap(pd.DataFrame(distance))
        assert gap == pytest.approx(min(gaps)) == abs(distance[pair] - distance[rival])
    assert fj.crucial_gap(np.ones((2, 2))).gap == np.inf


def test_bad_matrices_name_the_entry():
    with pytest.raises(ValueError, match=r"square; got shape \(2, 3\)"):
        fj.mtg(np.ones((2, 3)))
    distance = np.ones((200, 200))
    distance[150, 3] += 1e-7
    assert fj.mtg(distance).n_edges == 199
    distance[150, 3] = 2
    with pytest.raises(ValueError, match=r"\[3, 150\] is 1.0 but \[150, 3\] is 2.0"):
        fj.mtg(distance)
    distance[1, 2] = np.nan
    with pytest.raises(ValueError, match=r"NaN at \[1, 2\]"):
        fj.chow_liu(distance)


TABLES = {
    "walks": lambda rng: rng.normal(size=(300, 12)).cumsum(1),
    "factors": lambda rng: (
        rng.normal(size=(300, 3)) @ rng.normal(size=(3, 40)) + rng.normal(size=(300, 40))
    ),
}


@pytest.mark.parametrize(("kind", "rate"), [("walks", 0.75), ("factors", 0.98)])
def test_plain_mutual_information_is_mostly_refused(rng, kind, rate):
    """Its diagonal is that of distances, so only the pattern of its pairs gives it away."""
    noticed = []
    for _ in range(40):
        mi = fj.mutual_information(TABLES[kind](rng))
        noticed.append(is_refused(mi))
    assert_rate_at_least(noticed, rate)


@pytest.mark.parametrize("d", [4, 8, 20])
def test_random_distances_are_hardly_ever_refused(rng, d):
    draws = [squareform(rng.exponential(size=d * (d - 1) // 2)) for _ in range(300)]
    assert_rate_at_least([not is_refused(distance) for distance in draws], 0.99)


def is_refused(matrix):
    try:
        with warnings.catch_warnings(action="ignore", category=fj.DataWarning):
            fj.mtg(matrix)
    except ValueError as error:
        assert "Negate it" in str(error) and fj.mtg(matrix - matrix.max()).n_edges
        return True
    return False


def test_similarities_are_not_taken_for_distances(chain, rng):
    for x in (chain, *(make(rng) for make in TABLES.values())):
        mi, r = fj.mutual_information(x), np.corrcoef(x.T)
        for similarity in (mi + 2 * np.eye(len(mi)), r, np.abs(r), np.cov(x.T)):
            for use in (fj.mtg, fj.chow_liu, fj.KITE("precomputed", prune=3).fit):
                with pytest.raises(ValueError, match="similarities.*Negate it"):
                    use(similarity)
        squared = squareform(pdist(x.T)) ** 2
        for distance in (-mi, 1 - mi, mi.max() - mi, 1 - r, -np.abs(r), -np.log(r**2), squared):
            with warnings.catch_warnings(action="error"):
                fj.mtg(distance)


def test_forms_of_a_graph_and_of_a_truth():
    graph = fj.mtg(squareform([1, 3, np.inf, 2, np.inf, np.inf]), names="abcd")
    assert graph.adjacency().toarray().tolist() == squareform([1, 0, 0, 1, 0, 0]).tolist()
    assert graph.adjacency(weighted=True)[2, 1] == 2
    assert list(graph.to_networkx()) == list("abcd")
    frame = pd.DataFrame({"source": list("bacd"), "target": list("abda")})
    pairs = [[0, 1], [2, 3], [0, 3]]
    same = fj.Graph.from_edges(pairs, "abcd")
    for truth in (
        frame,
        pairs,
        same,
        same.adjacency(),
        same.adjacency().toarray(),
        same.to_networkx(),
    ):
        assert fj.edge_scores(graph, truth) == pytest.approx((1 / 2, 1 / 3, 2 / 5))
    with pytest.raises(ValueError, match="'z' is in the true graph"):
        fj.edge_scores(graph, [["a", "z"]])


def test_graphs_need_no_jax():
    code = "import sys, fermat_jax as fj; fj.mtg([[0, 1], [1, 0]]); sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
