import jax
import numpy as np
import pytest
from literal import CHAIN, edge_set

import fermat_jax as fj
from fermat_jax.conditional import regression


def draw(pattern, n=1000, d=40, seed=7, **options):
    data = fj.simulate.dataset(jax.random.key(seed), pattern, n, d, **options)
    return np.array(data.x, float), data.edges


def f1(x, truth, **options):
    return fj.edge_scores(fj.ConditionalKITE(**options).fit(x).graph_, truth).f1


def test_regression_matches_least_squares(chain):
    """With wide priors on two candidates and none on the rest, it is the usual partial test."""
    variances = np.array([[1e3, 1e3, 1e-9, 1e-9, 1e-9]], np.float32)
    local = np.corrcoef(chain.T)[None].astype(np.float32)
    z = np.asarray(
        regression.regress(local, variances, np.ones(1, np.float32), np.float32(400))[0][0]
    )
    for j in range(1, 6):
        used = sorted({0, 1, 2, j})
        p = np.linalg.inv(np.cov(chain.T[used]))
        r = -p[0, used.index(j)] / np.sqrt(p[0, 0] * p[used.index(j), used.index(j)])
        assert z[j - 1] == pytest.approx(np.sign(r) * np.sqrt(-396 * np.log(1 - r**2)), abs=0.05)


def test_triangles_ties_and_gaps(rng):
    x, truth = draw("band", weights="equal")
    assert f1(x, truth) > 0.95 > 0.8 > fj.edge_scores(fj.KITE().fit(x).graph_, truth).f1
    assert f1((3 * x).round(), truth) > 0.9
    assert f1(np.where(rng.random(x.shape) < 0.15, np.nan, x), truth) > 0.9


def test_nonlinear_trees():
    assert f1(*draw("tree", distribution="nonlinear")) > 0.95


def test_a_nonlinear_triangle(rng):
    a, b, c, d = rng.normal(size=(4, 1000))
    b = np.abs(a) + 0.6 * b
    c = np.cos(2 * a) + np.sin(2 * b) + 0.4 * c
    assert edge_set(fj.ConditionalKITE().fit(np.column_stack([a, b, c, d]))) == {
        (0, 1),
        (0, 2),
        (1, 2),
    }


def test_loops_survive_where_every_pair_is_bent():
    """Cutting off the lower values, as a detection limit does, bends every pair."""
    x, truth = draw("band", weights="equal")
    forest = 2 * 36 / (36 + len(truth))
    assert f1(np.maximum(x, np.quantile(x, 0.8, axis=0)), truth) > 0.8 > forest


def test_more_columns_than_rows():
    assert f1(*draw("hub", 80, 300, weights=-5.0)) > 0.85


def test_monotone_transforms_change_nothing():
    x, _ = draw("cluster")
    a, b = (fj.ConditionalKITE().fit(data).ranking() for data in (x, np.exp(3 * x)))
    assert a.equals(b)
    flipped = fj.ConditionalKITE().fit(x * np.resize([1, -1, -1], 40)).ranking()
    assert set(flipped[flipped.in_graph].source + flipped[flipped.in_graph].target) == set(
        a[a.in_graph].source + a[a.in_graph].target
    )


def test_copies_hang_on_their_original(chain):
    x = np.column_stack([chain, *[np.exp(chain[:, 2])] * 30])
    assert edge_set(fj.ConditionalKITE().fit(x)) == CHAIN | {(2, k) for k in range(6, 36)}


def test_sparsity_walks_down_the_ranking():
    x, _ = draw("band", 200)
    models = [fj.ConditionalKITE(sparsity).fit(x) for sparsity in (100, 1, 0.01)]
    assert edge_set(models[0]) < edge_set(models[1]) < edge_set(models[2])
    ranking = models[1].ranking()
    assert ranking.score.is_monotonic_decreasing and (ranking.in_graph == (ranking.score > 0)).all()
    with pytest.raises(ValueError, match="sparsity must be"):
        fj.ConditionalKITE(0).fit(x)


def test_regulators():
    x, truth = draw("hub", weights="equal")
    model = fj.ConditionalKITE(regulators=[0, 10, 20, 30]).fit(x)
    assert (model.candidates_.edges % 10 == 0).any(1).all()
    assert fj.edge_scores(model.graph_, truth).f1 > 0.95


def test_a_lone_regulator_is_not_taken_for_a_hub_of_everything():
    x, _ = draw("hub", weights="equal")
    targets = set(fj.ConditionalKITE(regulators=[0]).fit(x).graph_.edges[:, 1])
    assert targets >= set(range(1, 10)) and len(targets) <= 11


def test_nearby_shapes_share_their_programs(rng, compilations):
    def bent(n, d):
        x = rng.normal(size=(n, 1)) + rng.normal(size=(n, d))
        x[:, 1] = x[:, 0] ** 2
        return x

    fj.ConditionalKITE().fit(bent(300, 39))
    with compilations() as seen:
        for n, d in ((290, 33), (320, 64)):
            fj.ConditionalKITE().fit(bent(n, d))
    assert not seen
