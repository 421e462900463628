"""The record of ranks, against SciPy's ranks and literal integrals."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy import integrate, sparse
from scipy.stats import rankdata
from sklearn.base import clone
from steps import ranks_of

import fermat_jax as fj
from fermat_jax.copula import intervals
from fermat_jax.copula.intervals import Intervals, cosine_features, sort_rows
from fermat_jax.copula.moments import features

NEAR = st.sampled_from([0.0, -0.0, 1e-300, 1e9, 1e9 + 1, 1e300, np.inf, -np.inf, np.nan, -np.nan])


@given(
    arrays.arrays(float, (3, 20), elements=NEAR | st.floats())
    | arrays.arrays(st.sampled_from([bool, np.int64, np.uint64, np.float32]), (3, 20))
)
def test_rows_are_sorted_as_by_a_stable_argsort(block):
    positions, ordered = sort_rows(block)
    np.testing.assert_array_equal(positions % 20, np.argsort(block, axis=1, kind="stable"))
    np.testing.assert_array_equal(ordered, np.sort(block, axis=1))


@given(
    arrays.arrays(float, (14, 3), elements=st.sampled_from([0, 0, 0, -2, 1, 1.5, np.inf, np.nan])),
    st.sampled_from([np.asarray, sparse.csr_array]),
)
def test_the_record_holds_each_cells_interval_and_each_pairs_rows(x, kind):
    ranks, every, seen = ranks_of(kind(x)), np.arange(3), ~np.isnan(x)
    low, high = (rankdata(x, end, axis=0, nan_policy="omit") for end in ("min", "max"))
    count = np.maximum(seen.sum(0), 1)
    np.testing.assert_allclose(ranks.midranks(every).T, (low + high - 1) / 2 / count)
    widths = np.where(high > low, high - low + 1, 0) / count
    np.testing.assert_allclose(ranks.intervals(every).width.T, widths)
    codes = np.nan_to_num(rankdata(x, "dense", axis=0, nan_policy="omit")) - 1
    np.testing.assert_array_equal(ranks.value_codes(every).T, codes)
    shared = seen.T.astype(int) @ seen
    np.testing.assert_array_equal(ranks.shared_with(every, slice(None)), shared)
    np.testing.assert_array_equal(ranks.shared_rows(every, every[::-1]), shared[every, every[::-1]])


@pytest.mark.parametrize("n", [63, 64, 65, 16_383, 16_384, 16_385, 32_769])
def test_small_types_hold_the_largest_ranks(n):
    x = np.column_stack([np.arange(n), np.arange(n) == 0, np.ones(n), -np.arange(n)])
    for ranks in (ranks_of(x), ranks_of(sparse.csc_array(x))):
        np.testing.assert_allclose(ranks.midranks(np.arange(4)).T, (rankdata(x, axis=0) - 0.5) / n)


def test_the_record_cannot_be_changed(chain):
    ranks = ranks_of(chain)
    with pytest.raises(AttributeError):
        ranks.n = 3
    with pytest.raises(ValueError, match="read-only"):
        ranks.midpoints.stored[0, 0] = 0
    ranks.intervals(np.arange(6)).midpoint[:] = 0
    assert ranks.midranks(np.arange(6)).min() > 0


@pytest.mark.parametrize("model", [fj.KITE(), fj.KITE(dense=False), fj.ConditionalKITE()], ids=str)
def test_a_fit_ranks_its_table_once(chain, monkeypatch, model):
    cells = []
    monkeypatch.setattr(intervals, "sort_rows", lambda x: cells.append(x.size) or sort_rows(x))
    # The check of the rows' order would rank a few of the columns by itself.
    clone(model).set_params(independent_rows=True).fit(pd.DataFrame(chain.round(1))).ranking()
    assert sum(cells) == chain.size


def test_a_cosine_feature_is_the_mean_over_its_interval(rng):
    width = np.append(0, rng.uniform(0, 1, 6)).astype(np.float32)
    cells = Intervals(rng.uniform(width / 2, 1 - width / 2).astype(np.float32), width)
    u = cells.midpoint[:, None] + width[:, None] * np.linspace(-0.5, 0.5, 2001)
    waves = 2**0.5 * np.cos(np.pi * np.arange(1, 9)[:, None, None] * u)
    expected = integrate.simpson(waves, dx=1 / 2000)
    np.testing.assert_allclose(cosine_features(cells, range(1, 9)), expected, atol=1e-5)
    np.testing.assert_allclose(features(jax.device_put(cells), range(1, 9)), expected, atol=1e-5)
