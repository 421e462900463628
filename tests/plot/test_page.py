"""The explorable page, in a headless browser."""

import shutil

import numpy as np
import pytest
from PIL import Image

import fermat_jax as fj

pytestmark = pytest.mark.slow
sync_api = pytest.importorskip("playwright.sync_api")
expect, sync_playwright = sync_api.expect, sync_api.sync_playwright
MARKUP = [
    "</script><script>window.ran = 1</script>",
    '<img src=x onerror="window.ran = 1">',
    "<!--$x",
]
GRAPH = fj.Graph(
    np.array([[0, 1], [0, 2], [0, 3], [3, 4]]),
    np.array([0.9, 0.7, 0.5, 0.25]),
    ["hub", *MARKUP, "leaf", "alone"],
    {"p_value": np.array([0.04, np.nan, 1e-9, 0.01]), "spearman": np.array([0.8, -0.7, 0.6, 0.3])},
)
_QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]


@pytest.fixture(scope="module")
def browser():
    found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    if (program := next(filter(None, found), None)) is None:
        pytest.skip("needs Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_QUIET)


@pytest.fixture
def show(browser, tmp_path):
    """Opens a page offline, and fails on any error or request that follows."""
    context, faults = browser.new_context(offline=True), []

    def show(html):
        (path := tmp_path / "page.html").write_text(html, "utf-8")
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("request", lambda sent: sent.url == path.as_uri() or faults.append(sent.url))
        page.goto(path.as_uri())
        return page

    yield show
    context.close()
    assert not faults


def look_up(page, text):
    page.locator("#search").fill(text)
    page.locator("#search").press("Enter")


def test_search_neighbours_threshold_and_zoom(show, tmp_path):
    GRAPH.save(path := tmp_path / "graph.html")
    page = show(path.read_text("utf-8"))
    expect(page.locator("#sizes")).to_have_text("6 nodes, 4 edges")
    page.wait_for_selector("body[data-settled]")
    before = page.evaluate("view.zoom()")
    page.click("#zoom-out")
    page.wait_for_timeout(500)
    assert page.evaluate("view.zoom()") < before
    look_up(page, "LEA")
    expect(page.locator("tbody td")).to_have_text([MARKUP[2], "0.25", "0.3", "0.01"])
    look_up(page, "hub")
    page.locator("#threshold").fill("2")
    expect(page.locator("tbody button")).to_have_text(MARKUP[:2])
    expect(page.locator("#sizes")).to_have_text("6 nodes, 2 of 4 edges")
    page.select_option("#measure", "p_value")
    page.locator("#threshold").fill("3")
    expect(page.locator("tbody button")).to_have_text(MARKUP[2:])


def test_markup_stays_text_inline_in_a_notebook(show):
    inline = GRAPH.explore(groups=MARKUP * 2, title=MARKUP[0])._repr_html_()
    page = show(f"<meta charset=utf-8>{inline}")
    frame = page.frames[1]
    expect(frame.locator("h1")).to_have_text(MARKUP[0])
    look_up(frame, "hub")
    expect(frame.locator("tbody button")).to_have_text(MARKUP)
    expect(frame.locator("#legend")).to_contain_text(MARKUP[1])
    assert frame.evaluate("[window.ran, document.images.length]") == [None, 0]


def test_5000_nodes_and_20000_edges(show, rng):
    ends = rng.integers(5000, size=(20_100, 2))
    graph = fj.Graph.from_edges(ends, [f"gene{k}" for k in range(5000)]).select(slice(20_000))
    page = show(graph.explore().html)
    look_up(page, "gene12")
    expect(page.locator("#sizes")).to_have_text("5,000 nodes, 20,000 edges")
    expect(page.locator("tbody button")).to_have_count(int(graph.degrees[12]))


def test_an_empty_graph(show):
    expect(show(GRAPH.select(slice(0)).explore().html).locator("#sizes")).to_contain_text("0 edges")


def point_at(page, first, second):
    """The middle between two nodes."""
    ends = page.evaluate(f"[view.place(nodes[{first}]), view.place(nodes[{second}])]")
    box = page.locator("#graph").bounding_box()
    page.mouse.move(*(np.mean(ends, 0) + [box["x"], box["y"]]).tolist())


def test_hovering_and_clicking(show):
    page = show(GRAPH.explore().html)
    page.wait_for_selector("body[data-settled]")
    tooltip = page.locator("#tooltip")
    point_at(page, 0, 2)
    expect(tooltip).to_contain_text([f"hub – {MARKUP[1]}weight: 0.7spearman: -0.7"])
    point_at(page, 0, 0)
    expect(tooltip).to_have_text("hub3 edges, module 0")
    assert tooltip.bounding_box()["height"] < 60 and not page.evaluate("window.ran")
    page.mouse.down()
    page.mouse.up()
    expect(page.locator("#heading")).to_have_text("hub: 3 neighbours")
    page.mouse.move(1200, 200)
    expect(tooltip).to_be_hidden()


def test_nodes_that_the_threshold_empties_lose_their_labels(show):
    page = show(GRAPH.explore().html)
    page.locator("#threshold").fill("3")
    page.wait_for_timeout(200)
    assert page.evaluate("view.labelled.map((node) => node.name)") == ["hub", MARKUP[0], "alone"]


def test_a_comparisons_table_and_legend_fit_a_notebook(show, chain):
    by = np.where(np.arange(400) % 2, "CD14+ Monocyte", "Dendritic")
    chain[::2, 0] *= -1
    groups = [f"a long name of the pathway {k}" for k in range(6)]
    page = show(fj.compare(chain, by, fj.ConditionalKITE()).explore(groups=groups).html)
    page.set_viewport_size({"width": 1000, "height": 600})
    look_up(page, "x1")
    expect(page.locator("#legend")).to_contain_text("reversed")
    expect(page.locator("#caption")).to_contain_text("'Dendritic' (200 rows)")
    for part in ("aside", "#listing", "#rows"):
        overflow = "(e) => [e.scrollWidth - e.clientWidth, e.scrollHeight - e.clientHeight]"
        assert page.locator(part).evaluate(overflow) == [0, 0], part


def test_the_panel_tells_causes_from_effects(show):
    values = {"direction": np.array([0.95, 1, 0.6])}
    graph = fj.Graph([[1, 0], [0, 2], [0, 3]], [0.9, 0.5, 0.3], "abcd", values)
    page = show(graph.explore().html)
    look_up(page, "a")
    expect(page.locator("tbody td:nth-child(2)")).to_have_text(["cause", "effect", "–"])


def two_stars(leaves=60):
    edges = [[hub, 2 + hub * leaves + k] for k in range(leaves) for hub in (0, 1)]
    names = ["first", "second", *(f"leaf{k}" for k in range(2 * leaves))]
    return fj.Graph(edges, 0.12345 + 1e-5 * np.arange(2 * leaves)[::-1], names, is_information=True)


def settle(page):
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    page.wait_for_selector("body[data-settled]")


def click_on(page, node):
    settle(page)
    point_at(page, node, node)
    page.mouse.down()
    page.mouse.up()
    settle(page)


def test_the_key_has_all_that_is_drawn_and_the_page_its_record(show):
    graph = fj.Graph(**vars(GRAPH) | {"regulators": [0], "description": MARKUP[1]})
    page = show(graph.explore().html)
    settle(page)
    assert page.locator("#legend span").all_inner_texts() == [
        *("Sign of spearman:", "positive", "negative", "MI = 0.25", "MI = 0.9"),
        *("Modules:", "0", "1", "no edge", "1 edge", "3 edges", "regulator"),
    ]
    page.click("summary")
    expect(page.locator("#description")).to_have_text(MARKUP[1])


def test_another_nodes_list_opens_at_its_top(show):
    page = show(two_stars().explore().html)
    click_on(page, 0)
    assert page.locator("#rows").evaluate("(e) => (e.scrollTo(0, 500), e.scrollTop)") == 500
    expect(page.locator("#heading")).to_be_in_viewport()
    look_up(page, "second")
    assert page.locator("#rows").evaluate("(e) => e.scrollTop") == 0


def test_a_low_node_stays_in_view_when_its_list_opens(show):
    page = show(two_stars().explore().html)
    settle(page)
    lowest = page.evaluate("nodes.reduce((k, node, next) => (node.y > nodes[k].y ? next : k), 0)")
    page.focus("#graph")
    while page.evaluate(f"view.place(nodes[{lowest}])[1] < view.height - 70"):
        page.keyboard.press("ArrowUp")
    click_on(page, lowest)
    expect(page.locator("#heading")).to_contain_text("leaf")
    assert page.evaluate(f"view.place(nodes[{lowest}])[1] < view.height - 20")


def test_one_measure_sets_width_and_threshold_and_show_all_shows_all(show):
    page = show(two_stars().explore().html)
    page.locator("#threshold").fill("7")
    expect(page.locator("#cut")).to_have_text("≥ 0.12352")
    page.click("#show-all")
    expect(page.locator("#sizes")).to_have_text("122 nodes, 120 edges")
    page = show(GRAPH.explore().html)
    for measure, order in (("weight", [3, 2, 1, 0]), ("p_value", [1, 0, 3, 2])):
        page.select_option("#measure", measure)
        assert np.argsort(page.evaluate("links.map((link) => link.share)")).tolist() == order


def test_saving_gives_the_picture_with_its_key_and_the_visible_edges(show):
    graph = fj.Graph(**vars(GRAPH) | {"names": ["=hub", *GRAPH.names[1:]]})
    frame = (page := show(graph.explore()._repr_html_())).frames[1]
    frame.locator("#threshold").fill("1")
    saved = {}
    for name in ("picture", "edges"):
        with page.expect_download() as download:
            frame.click(f"#save-{name}")
        saved[name] = download.value.path()
    assert "'=hub" in saved["edges"].read_text()
    found = fj.read_graph(saved["edges"], names=graph.names)
    assert found.to_frame().equals(graph.to_frame()[:3]) and found.is_information
    picture, (width, height) = (
        Image.open(saved["picture"]),
        frame.evaluate("[view.width, view.height]"),
    )
    key = picture.convert("RGB").crop((0, 3 * height, 3 * width, picture.height))
    assert picture.width == 3 * width and (0xE0, 0x8A, 0x7B) in {c for _, c in key.getcolors(2**24)}


def test_saved_edges_keep_arrows_that_have_no_probability(show):
    page = show(fj.Graph([[0, 1], [1, 2]], [0.9, 0.5], "abc", sources=[1, 2]).explore().html)
    with page.expect_download() as download:
        page.click("#save-edges")
    network = fj.read_graph(download.value.path()).to_networkx()
    assert network.is_directed() and sorted(network.edges) == [("b", "a"), ("c", "b")]


def test_print_has_an_unstretched_picture_and_the_edges(show):
    page = show(GRAPH.explore().html)
    settle(page)
    page.evaluate("window.dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 700, "height": 1000})
    shapes = "(e) => [e.width / e.height, e.clientWidth / e.clientHeight]"
    assert np.ptp(page.locator("#printed canvas").evaluate(shapes)) < 0.01
    expect(page.locator("#printed tbody tr")).to_have_count(4)
    expect(page.locator("#search")).to_be_hidden()


def test_on_a_phone_results_and_the_picture_are_on_the_screen(show):
    page = show(two_stars().explore().html)
    page.set_viewport_size({"width": 360, "height": 640})
    page.locator("#search").press_sequentially("leaf1")
    expect(page.locator("#heading")).to_have_text("31 nodes found")
    assert page.locator("tbody button").first.bounding_box()["y"] < 320  # Above its keyboard.
    page.locator("tbody button").first.click()
    for part in ("#heading", "#graph", "#zoom-in"):
        expect(page.locator(part)).to_be_in_viewport(ratio=0.9)
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_the_keyboard_reaches_every_control_in_a_few_steps(show):
    page, stops = show(two_stars().explore().html), []
    for _ in range(10):
        page.keyboard.press("Tab")
        stops.append(page.evaluate("document.activeElement.id"))
    assert stops[:2] == ["search", "zoom-in"] and stops[-1] == "save-edges"
    page.focus("#search")
    for key in ("ArrowDown", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#heading")).to_have_text("second: 60 neighbours")
    page.keyboard.press("Escape")
    expect(page.locator("#heading")).to_have_text("Hubs")
