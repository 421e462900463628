"""Pictures, with names that Matplotlib could take for mathematics."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from PIL import Image

import fermat_jax as fj

NAMES = ["=SUM(A1)", "a<b&c", "$x$", "$\\oops{$", 'größe, "cm"', "NA"]


def key_of(ax):
    return [text.get_text().strip() for text in ax.get_legend().texts]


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
    widths = [f"MI = {weight:.2g}" for weight in model.graph_.weights[[-1, 0]]]
    assert legend == ["missed (1)", "false (4)", "right (1)", *widths, *"_abc", "1 edge", "2 edges"]
    boxes = [text.get_window_extent() for text in ax.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert plt.imread(tmp_path / "g.png").std() > 0
    assert len(fj.plot.graph(model.graph_.select(slice(0))).texts) == 6


def test_large_graphs_keep_components_apart_and_say_what_is_left_out():
    stars = [[k - k % 10, k] for k in range(3000) if k % 10]
    ax = fj.plot.graph(fj.Graph.from_edges(stars, range(3000)), max_edges=900, groups=False)
    assert "900 of 2,700 edges" in ax.get_xlabel() and 30 <= len(ax.texts) <= 60
    assert not ax.get_title()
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
    assert key_of(ax) == ["no edge", "module 0", "module 1", "1 edge", "2 edges"]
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


STAR = fj.Graph(
    [[1, 0], [2, 0], [3, 0], [4, 0]],
    [0.8, 0.4, 0.2, 0.1],
    ["hub", *"abcd"],
    {"direction": np.ones(4), "partial": np.array([0.1, -0.2, np.nan, 0.4])},
    regulators=[1, 2],
    is_information=True,
)


@pytest.mark.parametrize("size", [None, 3.5])
def test_a_picture_has_its_size_and_all_its_text_inside(size, tmp_path):
    title = "A title that is too long for one line of a column"
    ax = fj.plot.graph(STAR.around("hub"), size=size, title=title, path=tmp_path / "g.png")
    ax.figure.draw_without_rendering()  # On the screen's scale again.
    saved, frame = Image.open(tmp_path / "g.png"), ax.figure.bbox.padded(1)
    assert saved.width == pytest.approx(300 * (size or 5), abs=1)
    assert saved.info["dpi"][0] == pytest.approx(300, abs=0.1)
    parts = [*ax.texts, ax.title, ax.get_legend(), ax.xaxis.label]
    boxes = [part.get_window_extent() for part in parts]
    assert all(frame.contains(*box.min) and frame.contains(*box.max) for box in boxes)
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert "1 step of 'hub'" in ax.get_xlabel() and min(t.get_size() for t in ax.texts) >= 6


def test_the_key_has_all_that_is_drawn_and_width_follows_the_chosen_value():
    ax = fj.plot.graph(STAR, width="partial", groups=False)
    assert key_of(ax) == [
        *("sign of partial:", "positive", "negative", "no sign", "arrow, probability ≥ 0.9"),
        *("|partial| = 0.1", "|partial| = 0.4", "regulator", "1 edge", "4 edges"),
    ]
    (least, most), (between,), (none,) = (part.get_linewidths() for part in ax.collections[:3])
    assert (most - none) / 4 == pytest.approx(least - none) == (between - none) / 2
    assert (ax.collections[-1].get_edgecolors()[:, 0] < 0.5).tolist() == [0, 1, 1, 0, 0]


def test_no_label_covers_an_arrows_head():
    ax = fj.plot.graph(STAR)
    ax.figure.draw_without_rendering()
    heads = [ax.transData.transform(head.get_path().vertices[-4:-1]) for head in ax.patches]
    assert (len(heads), len(ax.texts)) == (4, 5)
    for text in ax.texts:
        assert not any(text.get_window_extent().contains(*head.mean(0)) for head in heads)


@pytest.mark.parametrize(
    ("labels", "texts"),
    [(False, []), (1, ["hub"]), (["b", "c"], ["b", "c"]), ({"a": "α", "z": "ω"}, ["α"])],
)
def test_a_choice_of_labels(labels, texts):
    assert [text.get_text() for text in fj.plot.graph(STAR, labels=labels).texts] == texts


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": ["hbu"]}, "did you mean 'hub'"),
        ({"width": "frequency"}, "Use 'weight', 'direction', 'partial'"),
        ({"size": 1050}, "width in inches"),
    ],
)
def test_a_wrong_choice_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        fj.plot.graph(STAR, **options)


def test_a_models_density_alone_and_given_the_mediator(chain, rng):
    batch = rng.integers(2, size=400)
    frame = pd.DataFrame(chain + 10 * batch[:, None] * (-1) ** (np.arange(6) // 2), None, NAMES)
    first = fj.plot.density(fj.KITE(covariates=batch).fit(frame), NAMES[2], NAMES[0])
    alone, given = (np.corrcoef(ax.collections[0].get_offsets().T) for ax in first.figure.axes[:2])
    assert alone[0, 1] > 0.3 > abs(given[0, 1])  # The batch alone would make it negative.
    assert NAMES[1] in first.figure.axes[1].get_title() and "x" in first.get_xlabel()
    with pytest.raises(ValueError, match="has been fitted"):
        fj.plot.density(fj.KITE())


def test_the_intervals_of_stable_edges(chain):
    stability = fj.edge_stability(fj.ConditionalKITE(), chain, subsamples=3)
    ax, edges = stability.plot(top=3), stability.consensus().to_frame().nlargest(3, "partial")
    drawn = [segment[:, 0] for segment in ax.collections[0].get_segments()]
    np.testing.assert_allclose(drawn[::-1], edges[["partial_low", "partial_high"]])
    with pytest.raises(ValueError, match="ConditionalKITE"):
        fj.edge_stability(fj.KITE(), chain, subsamples=2).plot()


def test_a_graph_can_be_a_panel_of_a_larger_figure():
    figure = plt.figure(figsize=(7, 3), layout="constrained")
    ax = fj.plot.graph(STAR, ax=figure.subfigures(1, 2)[1].subplots())
    figure.draw_without_rendering()
    key = ax.get_legend().get_window_extent()
    assert (
        key.x0 > figure.bbox.width / 2 and key.y0 > 0 and tuple(figure.get_size_inches()) == (7, 3)
    )
