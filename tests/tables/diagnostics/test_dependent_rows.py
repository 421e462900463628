import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

import fermat_jax as fj
from fermat_jax.tables import as_table
from fermat_jax.tables.diagnostics.dependent_rows import warn_of_dependent_rows

SHAPES = [(20, 30), (50, 3), (60, 30), (200, 2), (200, 6), (200, 30), (1000, 4), (600, 80)]


def factor(rng, n, d, noise=0.4):
    return rng.normal(size=(n, 1)) + noise * rng.normal(size=(n, d))


def by_first(x):
    return x[np.argsort(x[:, 0])]


def by_all(x):
    return x[np.lexsort(x.T[::-1])]


def waves(rng, n, d):
    a = rng.normal(size=(n, 1))
    return np.hstack([a, np.sin(a * rng.uniform(1, 4, d)) + 0.1 * rng.normal(size=(n, d))])


def grouped(rng, n, d):
    group = np.sort(rng.integers(10, size=n))
    values = 3 * rng.normal(size=(10, d))[group] + rng.normal(size=(n, d))
    return np.column_stack([rng.permutation(10)[group], values])


def series(rng, n, d, memory):
    return lfilter([1], [1, -memory], rng.normal(size=(n, d)), axis=0)


INDEPENDENT = {
    "noise": lambda rng, n, d: rng.normal(size=(n, d)),
    "sorted": lambda rng, n, d: by_first(factor(rng, n, d)),
    "sorted near-copies": lambda rng, n, d: by_first(factor(rng, n, d, 0.03)),
    "sorted by a dropped column": lambda rng, n, d: by_first(factor(rng, n, d + 1))[:, 1:],
    "sorted waves": lambda rng, n, d: by_first(waves(rng, n, d)),
    "sorted with ties": lambda rng, n, d: by_first((3 * factor(rng, n, d)).round()),
    "sorted with missing values": lambda rng, n, d: np.where(
        rng.random((n, d)) < 0.3, np.nan, by_first(factor(rng, n, d))
    ),
    "grouped": grouped,
    "categories": lambda rng, n, d: rng.choice(list("abc"), (n, d)),
    "sorted categories": lambda rng, n, d: by_all(factor(rng, n, d).round()),
    "sorted flags": lambda rng, n, d: by_all(factor(rng, n, d) > 0),
    "rare counts": lambda rng, n, d: rng.poisson(0.03, (n, d)),
    "mostly zeros": lambda rng, n, d: np.maximum(factor(rng, n, d) - 1.3, 0),
}
DEPENDENT = {
    "walks": lambda rng, n, d: series(rng, n, d, 1),
    "AR(0.8)": lambda rng, n, d: series(rng, n, d, 0.8),
    "walks beside the time": lambda rng, n, d: np.c_[:n, series(rng, n, d, 1)],
    "a few walks": lambda rng, n, d: np.c_[rng.normal(size=(n, d)), series(rng, n, 5, 1)],
    "switches": lambda rng, n, d: series(rng, n, d, 0.9) > 0,
    "bootstrap": lambda rng, n, d: rng.choice(rng.normal(size=(n, d)), n),
    "bootstrap of categories": lambda rng, n, d: rng.choice(rng.integers(5, size=(n, d)), n),
}


def warns(x):
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn_of_dependent_rows(as_table(x))
    assert all(one.category is fj.DataWarning for one in caught)
    return bool(caught)


@pytest.mark.slow
@pytest.mark.parametrize("kind", INDEPENDENT)
def test_independent_rows_pass(rng, kind):
    assert np.mean([warns(INDEPENDENT[kind](rng, *shape)) for shape in SHAPES * 20]) < 0.02


@pytest.mark.parametrize("kind", DEPENDENT)
def test_dependent_rows_are_noticed(rng, kind):
    assert np.mean([warns(DEPENDENT[kind](rng, 200, 30)) for _ in range(30)]) >= 0.9


@pytest.mark.parametrize(
    ("kind", "way_out"), [("AR(0.8)", "Fit the differences"), ("bootstrap", "Drop the duplicates")]
)
def test_every_entry_point_warns_once(rng, kind, way_out):
    x = DEPENDENT[kind](rng, 400, 6)
    fits = [model.fit for model in (fj.KITE(), fj.ConditionalKITE(), fj.FDE(), fj.GLasso(2))]
    for use in (
        *fits,
        fj.mutual_information,
        lambda x: fj.edge_stability(fj.KITE(), x, subsamples=2),
    ):
        with pytest.warns(fj.DataWarning, match=f"not independent.*{way_out}") as caught:
            use(x)
        assert [one.filename for one in caught] == [__file__]
