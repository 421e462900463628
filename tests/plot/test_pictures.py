"""Pictures, with names that Matplotlib could take for mathematics."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import fermat_jax as fj

NAMES = ["=SUM(A1)", "a<b&c", "$x$", "$\\oops{$", 'größe, "cm"', "NA"]


@pytest.fixture
def model(chain):
    yield fj.KITE().fit(pd.DataFrame(chain, columns=NAMES))
    plt.close("all")


def test_graph_picture(model, tmp_path):
    ax = fj.plot.graph(
        model, groups=list("aabbc_"), truth=[[0, 1], [0, 5]], path=tmp_path / "g.png"
    )
    assert {text.get_text().replace("\\$", "$") for text in ax.texts} == set(NAMES)
    legend = [text.get_text().strip() for text in ax.get_legend().texts]
    assert legend == ["missed (1)", "false (4)", "right (1)", "_", "a", "b", "c"]
    boxes = [text.get_window_extent() for text in ax.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert plt.imread(tmp_path / "g.png").std() > 0
    assert len(fj.plot.graph(model.graph_.select(slice(0))).texts) == 6


def test_large_graphs_keep_components_apart_and_say_what_is_left_out():
    stars = [[k - k % 10, k] for k in range(3000) if k % 10]
    ax = fj.plot.graph(fj.Graph.from_edges(stars, range(3000)), max_edges=900, groups=False)
    assert "900 of 2,700 edges" in ax.get_title() and 0 < len(ax.texts) <= 60
    xy = np.asarray(ax.collections[-1].get_offsets())[:1000].reshape(100, 10, 2)
    low, high = xy.min(1), xy.max(1)
    assert ((low[:, None] < high) & (low < high[:, None])).all(2).sum() == 100


def test_matrix_pictures(model, chain, tmp_path):
    ax = fj.plot.heatmap(model, cluster=False, path=tmp_path / "h.svg")
    np.testing.assert_array_equal(ax.images[0].get_array(), model.mutual_information_)
    chain[:, 1] = chain[:, 4] ** 2
    image = fj.plot.density(chain, 4, 1).images[0].get_array()
    assert image[0, 50] > 1 > image[50, 50]  # The parabola's vertex is at the bottom middle.


def test_a_category_has_a_band_for_each_level(chain):
    frame = pd.DataFrame(
        {"size": chain[:, 0], "kind": np.array(list("bca"))[np.digitize(chain[:, 0], [-1, 1])]}
    )
    ax = fj.plot.density(frame, "kind", "size")
    assert sorted(label.get_text() for label in ax.get_xticklabels()) == list("abc")
    image = ax.images[0].get_array()
    assert image[-1, 0] > 2 > image[0, 0]  # The first band is that of the largest values.
    np.testing.assert_allclose(image.mean(0), 1, atol=0.02)


def test_nodes_are_coloured_by_module_unless_that_is_turned_off():
    graph = fj.Graph.from_edges([[0, 1], [1, 2], [3, 4]], "abcdef")
    ax = fj.plot.graph(graph)
    assert [text.get_text().strip() for text in ax.get_legend().texts] == ["module 0", "module 1"]
    assert [len(dots.get_offsets()) for dots in ax.collections[1:]] == [1, 3, 2]
    assert len(fj.plot.graph(graph, groups=False).collections[-1].get_offsets()) == 6


def test_one_warning_names_what_the_font_lacks(tmp_path):
    graph = fj.Graph.from_edges([[0, 1]], ["größe", "遺伝子"])
    with pytest.warns(fj.DataWarning, match="lacks characters of '遺伝子', so") as seen:
        fj.plot.graph(graph, path=tmp_path / "g.png")
    assert len(seen) == 1


def test_only_sure_arrows_have_a_head():
    graph = fj.Graph([[1, 0], [1, 2]], [0.9, 0.5], "abc", {"direction": np.array([0.95, 0.6])})
    ax = fj.plot.graph(graph)
    places = {text.get_text(): text.xy for text in ax.texts}
    (head,) = ax.patches
    tip = head.get_path().vertices[-4:-1].mean(0)  # After its shaft.
    assert min("abc", key=lambda name: np.hypot(*(tip - places[name]))) == "a"
