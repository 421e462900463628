"""ConditionalKITE finds the graphs of simulated tables, and none in noise."""

import itertools

import jax
import numpy as np
import pytest
from chance import assert_mean_at_most, assert_rate_at_least
from literal import CHAIN, edge_set
from scipy.sparse.csgraph import connected_components

import fermat_jax as fj


@pytest.fixture
def draw(seed):
    """Simulates a table and its true edges, with a new key at each call."""
    keys = map(jax.random.key, itertools.count(7 + 1000 * seed))

    def draw(pattern, n=1000, d=40, **options):
        data = fj.simulate.dataset(next(keys), pattern, n, d, **options)
        return np.array(data.x, float), data.edges

    return draw


def f1(x, truth, **options):
    return fj.edge_scores(fj.ConditionalKITE(**options).fit(x).graph_, truth).f1


def test_triangles_ties_and_missing_values(rng, draw):
    x, truth = draw("band", weights="equal")
    assert f1(x, truth) > 0.95 > 0.8 > fj.edge_scores(fj.KITE().fit(x).graph_, truth).f1
    assert f1((3 * x).round(), truth) > 0.9
    assert f1(np.where(rng.random(x.shape) < 0.15, np.nan, x), truth) > 0.9


@pytest.mark.slow
def test_nonlinear_trees(draw):
    found = [f1(*draw("tree", distribution="nonlinear")) for _ in range(4)]
    assert found[0] > 0.95 and np.mean(found) > 0.97


def test_a_nonlinear_triangle(rng):
    a, b, c, d = rng.normal(size=(4, 1000))
    b = np.abs(a) + 0.6 * b
    c = np.cos(2 * a) + np.sin(2 * b) + 0.4 * c
    found = edge_set(fj.ConditionalKITE().fit(np.column_stack([a, b, c, d])))
    assert found == {(0, 1), (0, 2), (1, 2)}


def test_loops_survive_where_every_pair_is_non_gaussian(draw):
    """Cutting off the lower values, as a detection limit does, bends every pair."""
    x, truth = draw("band", weights="equal")
    forest = 2 * 36 / (36 + len(truth))
    assert f1(np.maximum(x, np.quantile(x, 0.8, axis=0)), truth) > 0.8 > forest


@pytest.mark.slow
def test_more_columns_than_rows(draw):
    assert f1(*draw("hub", 80, 300, weights=-5.0)) > 0.85


def test_monotone_transforms_change_nothing(draw):
    x, truth = draw("cluster")
    a, b = (fj.ConditionalKITE().fit(data).ranking() for data in (x, np.exp(3 * x)))
    assert a.equals(b)
    flipped = fj.ConditionalKITE().fit(x * np.resize([1, -1, -1], 40)).ranking()
    edges, flipped_edges = (set((one.source + one.target)[one.in_graph]) for one in (a, flipped))
    assert edges == flipped_edges and len(edges) > len(truth) / 2


def test_copies_hang_on_their_original(chain):
    x = np.column_stack([chain, *[np.exp(chain[:, 2])] * 30])
    assert edge_set(fj.ConditionalKITE().fit(x)) == CHAIN | {(2, k) for k in range(6, 36)}


@pytest.mark.parametrize("error", [0.005, 0.02, 0.2])
def test_near_copies_keep_their_links_to_the_rest(chain, rng, error):
    x = np.column_stack([chain, chain[:, [2, 2, 2]]])
    x[:, [2, 6, 7, 8]] += error * rng.normal(size=(400, 4))
    assert connected_components(fj.ConditionalKITE().fit(x).graph_.adjacency())[0] == 1


@pytest.mark.slow
def test_a_few_very_strong_edges_do_not_cut_the_others(rng):
    lags = np.abs(np.subtract.outer(range(16), range(16)))
    x = np.hstack([rng.multivariate_normal(np.zeros(16), rho**lags, 2000) for rho in (0.93, 0.25)])
    assert edge_set(fj.ConditionalKITE().fit(x)) >= {(k, k + 1) for k in range(31) if k != 15}


def test_sparsity_walks_down_the_ranking(draw):
    x, _ = draw("band", 200)
    models = [fj.ConditionalKITE(sparsity).fit(x) for sparsity in (100, 1, 0.01)]
    assert edge_set(models[0]) < edge_set(models[1]) < edge_set(models[2])
    ranking = models[1].ranking()
    assert ranking.score.is_monotonic_decreasing and (ranking.in_graph == (ranking.score > 0)).all()
    with pytest.raises(ValueError, match="sparsity must be"):
        fj.ConditionalKITE(0).fit(x)


def test_regulators(draw):
    x, truth = draw("hub", weights="equal")
    model = fj.ConditionalKITE(regulators=[0, 10, 20, 30]).fit(x)
    assert (model.candidates_.edges % 10 == 0).any(1).all()
    assert fj.edge_scores(model.graph_, truth).f1 > 0.95


def test_a_lone_regulator_is_not_taken_for_a_hub_of_everything(draw):
    x, _ = draw("hub", weights="equal")
    targets = set(fj.ConditionalKITE(regulators=[0]).fit(x).graph_.edges[:, 1])
    assert targets >= set(range(1, 10)) and len(targets) <= 11


def test_nearby_shapes_share_their_programs(rng, compilations):
    def non_gaussian(n, d):
        x = rng.normal(size=(n, 1)) + rng.normal(size=(n, d))
        x[:, 1] = x[:, 0] ** 2
        return x

    fj.ConditionalKITE().fit(non_gaussian(300, 39))
    with compilations() as seen:
        for n, d in ((290, 33), (320, 64)):
            fj.ConditionalKITE().fit(non_gaussian(n, d))
    assert not seen


def test_nothing_depends_on_the_order_of_rows_columns_or_levels(rng, key):
    data = fj.simulate.mixed_table(key, "band", 400, 12, levels=4, weights="equal")
    frame = data.to_frame()
    other = frame.iloc[rng.permutation(400), rng.permutation(12)].copy()
    for name, column in other.items():
        other[name] = (
            -column if column.dtype.kind == "f" else column.map(lambda v: f"L{9 - int(v[-1])}")
        )
    a, b = (fj.ConditionalKITE().fit(table).ranking() for table in (frame, other))
    a, b = (
        dict(zip(map(frozenset, zip(r.source, r.target, strict=True)), r.score, strict=True))
        for r in (a, b)
    )
    assert b == pytest.approx(a, rel=0.01, abs=0.02)
    assert fj.edge_scores(fj.ConditionalKITE().fit(frame).graph_, data.edges).f1 > 0.8


@pytest.mark.slow
def test_a_hub_keeps_hundreds_of_targets_and_they_are_not_joined(rng):
    hub = rng.normal(size=(300, 1))
    x = np.hstack([hub, 0.7 * hub + rng.normal(size=(300, 200))])
    found = edge_set(fj.ConditionalKITE().fit(x))
    assert found >= {(0, k) for k in range(1, 201)} and len(found) <= 204
    assert (
        fj.ConditionalKITE(regulators=[0, 1]).fit(x).candidates_.degrees[:2].tolist() == [200] * 2
    )


FEW_ROWS = {
    "counts": lambda rng: rng.poisson(0.3, (15, 100)),
    "coins": lambda rng: rng.integers(2, size=(30, 100)),
    "normal": lambda rng: rng.normal(size=(15, 300)),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Constant columns")
@pytest.mark.parametrize("kind", FEW_ROWS)
def test_noise_with_few_rows_gives_no_graph(rng, kind):
    sizes = [fj.ConditionalKITE().fit(FEW_ROWS[kind](rng)).graph_.n_edges for _ in range(10)]
    assert np.count_nonzero(sizes) <= 1 and max(sizes) <= 2


def test_one_strong_pair_in_few_rows_brings_no_others(rng):
    x = rng.normal(size=(15, 100))
    x[:, 1] = x[:, 0] + 0.1 * x[:, 1]
    found = edge_set(fj.ConditionalKITE().fit(x))
    assert (0, 1) in found and len(found) <= 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "count", "child", "rate"),
    [
        (500, 19, lambda z, e: z + 0.1 * e, 0.98),
        (2000, 19, lambda z, e: np.exp(z / 2) * e, 0.97),
        (500, 2, lambda z, e: z**2 + 0.3 * e, 0.97),
        (500, 2, lambda z, e: np.sin(4 * z) + 0.2 * e, 0.85),
    ],
    ids=["tight", "spread", "parabola", "wave"],
)
def test_the_children_of_one_parent_are_not_joined(rng, n, count, child, rate):
    """The graph is exactly the star in this share of the tables."""
    star, is_exact = {(0, k + 1) for k in range(count)}, []
    for z in rng.normal(size=(60, n, 1)):
        x = np.hstack([z, child(z, rng.normal(size=(n, count)))])
        is_exact.append(edge_set(fj.ConditionalKITE().fit(x)) == star)
    assert_rate_at_least(is_exact, rate)


def test_a_tight_chain_has_no_shortcut(rng):
    lags = np.abs(np.subtract.outer(range(20), range(20)))
    x = rng.multivariate_normal(np.zeros(20), 0.999**lags, 500)
    assert edge_set(fj.ConditionalKITE().fit(x)) == {(k, k + 1) for k in range(19)}


@pytest.mark.slow
def test_a_batch_column_explains_the_columns_that_it_shifts(rng):
    """Without that column, about 100 pairs of the others are joined."""
    false = []
    for _ in range(100):
        batch = rng.integers(2, size=(200, 1))
        x = np.hstack([batch, rng.normal(size=(200, 30)) + batch * rng.normal(0, 1.5, 30)])
        false.append((fj.ConditionalKITE().fit(x).graph_.edges[:, 0] > 0).sum())
    assert_mean_at_most(false, 1.5)


@pytest.mark.slow
def test_lone_pairs_do_not_make_the_other_columns_pair_up(rng):
    real, false = {(k, k + 1) for k in range(0, 20, 2)}, []
    for _ in range(60):
        x = rng.normal(size=(400, 40))
        x[:, 1:20:2] += x[:, :20:2]
        found = edge_set(fj.ConditionalKITE().fit(x))
        assert found >= real
        false.append(len(found - real))
    assert_mean_at_most(false, 0.85)
