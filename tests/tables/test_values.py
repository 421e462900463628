"""Awkward values, one kind to a test."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from literal import CHAIN, edge_set
from scipy import sparse, stats

import fermat_jax as fj
from fermat_jax.tables.precision import as_floats

estimators = pytest.mark.parametrize("estimator", [fj.KITE, fj.ConditionalKITE])


@estimators
def test_constant_columns(chain, estimator):
    frame = pd.DataFrame(chain).assign(flat=1.0, level=0)
    with pytest.warns(fj.DataWarning, match="'flat', 'level'") as caught:
        model = estimator().fit(frame)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert not model.mutual_information_[["flat", "level"]].to_numpy().any()
    assert edge_set(model) == CHAIN and model.graph_.n_nodes == 8
    with pytest.warns(fj.DataWarning):
        assert fj.KITE(prune=None).fit(frame).graph_.degrees[6:].tolist() == [0, 0]
        assert estimator().fit(np.ones((20, 3))).graph_.n_edges == 0


def test_mostly_zero_columns_in_any_row_order(rng):
    x = rng.exponential(size=(1000, 2)) * (rng.random((1000, 2)) < 0.1)
    expected = fj.mutual_information(x)[0, 1]
    for rows in (x, x[np.argsort(x[:, 0])], x[np.lexsort(x.T)]):
        model = fj.KITE(alpha=1e-3).fit(rows)  # One table in 20 has an edge at the default.
        assert model.mutual_information_[0, 1] == pytest.approx(expected, abs=1e-6)
        assert expected < 2e-3 and model.graph_.n_edges == 0


@estimators
@pytest.mark.parametrize("sign", [1, -1])
def test_a_copy_is_the_strongest_edge(chain, sign, estimator):
    graph = estimator().fit(np.column_stack([chain, sign * chain[:, 2]])).graph_
    assert graph.edges[0].tolist() == [2, 6] and np.isfinite(graph.weights).all()
    assert graph.attributes["spearman"][0] == pytest.approx(sign, abs=1e-5)


@estimators
def test_shuffled_rows_and_columns(chain, rng, estimator):
    order = rng.permutation(6)
    a, b = estimator().fit(chain), estimator().fit(rng.permutation(chain)[:, order])
    np.testing.assert_allclose(
        b.mutual_information_, a.mutual_information_[order][:, order], atol=1e-6
    )
    assert {tuple(sorted(edge)) for edge in order[b.graph_.edges].tolist()} == edge_set(a)


def test_values_that_float32_would_merge(chain):
    ranks = stats.rankdata(chain, axis=0).astype(np.int64)
    mixed = (
        pd.DataFrame(ranks + 2**60).astype({0: "Int64"}).assign(last=chain[:, 5]).drop(columns=5)
    )
    for x in (ranks + 2**24, ranks + 2**60, chain + 1e9, chain * 1e-60, mixed):
        np.testing.assert_allclose(
            fj.mutual_information(x), fj.mutual_information(ranks), atol=1e-6
        )
    np.testing.assert_allclose(fj.copula.mi_matrix(chain + 1e9), fj.copula.mi_matrix(chain))
    np.testing.assert_allclose(
        fj.mutual_information(chain > 0), fj.mutual_information(np.sign(chain)), atol=1e-6
    )


@pytest.mark.parametrize("longdouble", [np.longdouble, np.float64])
def test_long_integers_beside_missing_values_and_floats(chain, monkeypatch, tmp_path, longdouble):
    monkeypatch.setattr(np, "longdouble", longdouble)
    ranks = stats.rankdata(chain[:, 0]).astype(np.int64)
    small = pd.DataFrame({"a": ranks.astype(float), "b": chain[:, 1]})
    expected = fj.mutual_information(small).iloc[0, 1]
    for long in (ranks + 2**60, ranks - 2**60, np.where(ranks > 200, ranks + 2**62, ranks)):
        for found in (
            fj.mutual_information(small.assign(a=long)).iloc[0, 1],
            fj.mutual_information(long[:, None], chain[:, 1]).item(),
        ):
            assert found == pytest.approx(expected, abs=1e-6)
    small.loc[0, "a"] = np.nan
    incomplete = {"a": [None, *(ranks[1:] + 2**60).tolist()], "b": chain[:, 1]}
    pl.DataFrame(incomplete).write_parquet(tmp_path / "x.parquet")
    forms = pl.DataFrame(incomplete), pd.DataFrame(incomplete, dtype=object), tmp_path / "x.parquet"
    for form in forms:
        pd.testing.assert_frame_equal(
            fj.mutual_information(form), fj.mutual_information(small), atol=1e-6
        )


@given(st.lists(st.integers(-(2**63), 2**63 - 1) | st.integers(2**60, 2**60 + 600), min_size=1))
def test_integers_keep_their_order_in_float64(values):
    floats = as_floats(np.array(values), np.dtype(np.float64))
    assert (
        np.unique(floats, return_inverse=True)[1] == np.unique(values, return_inverse=True)[1]
    ).all()
    np.testing.assert_allclose(floats, np.array(values, float), rtol=1e-13)


def test_soft_ranks_of_offset_values(chain):
    found, expected = (fj.copula.pseudo_observations(x, softness=0.1) for x in (chain + 1e9, chain))
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_column_that_lacks_one_value_of_five(chain):
    chain[0, 2] = np.nan
    with pytest.warns(fj.DataWarning, match="needs 5 observed.*'x2' .at most 4 of 5 values"):
        fj.mutual_information(chain[:5])


@estimators
def test_ring_and_parabola(rng, estimator):
    angle, x = rng.uniform(0, 2 * np.pi, 400), rng.normal(size=400)
    table = np.column_stack([np.cos(angle), np.sin(angle), x, x**2]) + 0.1 * rng.normal(
        size=(400, 4)
    )
    assert edge_set(estimator().fit(table)) == {(0, 1), (2, 3)}


def test_infinite_values(chain):
    chain[:2, 1] = 99, -99
    finite = fj.mutual_information(chain)
    chain[:2, 1] = np.inf, -np.inf
    np.testing.assert_array_equal(fj.mutual_information(chain), finite)
    for metric in ("kde", "gaussian"):
        with pytest.raises(ValueError, match="infinite values in 'x1'"):
            fj.mutual_information(chain, metric=metric)


@estimators
@pytest.mark.parametrize("shape", [(30, 60), (400, 1), (400, 2)])
def test_extreme_shapes(rng, shape, estimator):
    x = rng.normal(size=shape)
    x[:, -1] = x[:, 0] + 0.1 * x[:, -1]
    graph = estimator().fit(x).graph_
    assert (
        graph.n_nodes == shape[1]
        and graph.edges[:1].tolist() == [[0, shape[1] - 1]][: shape[1] - 1]
    )


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (np.ones((2, 3)), "at least 5 rows"),
        (np.ones((9, 0)), "at least one column"),
        (np.ones(9), "2-D table"),
        (np.ones((9, 2, 2)), "2-D table"),
        (np.ones((9, 2), complex), "expected real numbers"),
        ([[1, 2], [3]], "same length"),
        (pd.DataFrame(np.eye(9)[:, :3], columns=list("aba")), "Duplicate column names: 'a'"),
        (
            pd.DataFrame({"a": [*"12345678", "oops"], "b": range(9)}),
            "'a' is numeric but holds 'oops'",
        ),
    ],
)
def test_bad_tables(x, message):
    for function in (fj.mutual_information, fj.KITE().fit):
        with pytest.raises(ValueError, match=message):
            function(x)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (list("xyz") * 3, "'odd' holds unordered.*discrete"),
        (pd.date_range("2020", periods=9), "set_index"),
    ],
)
def test_other_metrics_refuse_categories_and_dates(column, message):
    with pytest.raises(ValueError, match=message):
        fj.KITE("gaussian").fit(pd.DataFrame({"a": range(9), "odd": column}))


@pytest.mark.parametrize("bandwidth", [0, -1, 1.5, np.nan, 1e-6, "wide"])
def test_bad_bandwidths(chain, bandwidth):
    with pytest.raises(ValueError, match=r"\(0, 1\], and at least 0.005"):
        fj.mutual_information(chain, bandwidth=bandwidth)


@pytest.mark.parametrize("metric", ["copula", "kde", "gaussian"])
def test_missing_values_in_a_third_column(chain, metric):
    before = fj.mutual_information(chain, metric=metric)
    chain[::3, 5] = np.nan
    np.testing.assert_allclose(
        fj.mutual_information(chain, metric=metric)[:5, :5], before[:5, :5], atol=1e-5
    )


def test_missing_values_that_follow_the_data_make_no_edge(rng):
    x = rng.normal(size=(2000, 2))
    x[x[:, 0] < -0.3, 1] = np.nan
    assert fj.mutual_information(x)[0, 1] < 0.005


@estimators
def test_empty_columns_and_pairs_without_shared_rows(chain, estimator):
    chain[:, 5] = chain[:198, 0] = chain[201:, 1] = np.nan
    with pytest.warns(fj.DataWarning) as caught:
        graph = estimator().fit(chain).graph_
    assert "missing get no edge: 'x5'" in str(caught[0].message) and "x0 & x1" in str(
        caught[1].message
    )
    assert graph.n_nodes == 6 and not graph.degrees[5] and (0, 1) not in edge_set(graph)


def test_every_container_gives_the_same_result(chain):
    counts = chain.clip(0).round().astype(np.int32)
    forms = (
        sparse.csr_matrix,
        sparse.coo_array,
        jnp.asarray,
        pd.DataFrame,
        pl.DataFrame,
        np.ndarray.tolist,
    )
    for form in (*forms, lambda x: pd.DataFrame.sparse.from_spmatrix(sparse.csc_matrix(x))):
        np.testing.assert_allclose(
            fj.mutual_information(form(counts)), fj.mutual_information(counts), atol=1e-6
        )


def test_ordered_categories_and_two_level_text(chain):
    codes, order = np.digitize(chain[:, :3], [-0.5, 0.5]), ["low", "mid", "high"]
    words = {
        "a": np.array(order)[codes[:, 0]],
        "b": np.where(codes[:, 1], "yes", "no"),
        "c": chain[:, 2],
    }
    expected = fj.mutual_information(np.column_stack([codes[:, 0], codes[:, 1] > 0, chain[:, 2]]))
    ordered = pd.DataFrame(words).astype({"a": pd.CategoricalDtype(order, ordered=True)})
    for frame in (
        ordered,
        pa.Table.from_pandas(ordered),
        pl.DataFrame(words).cast({"a": pl.Enum(order)}),
    ):
        np.testing.assert_allclose(fj.mutual_information(frame), expected, atol=1e-6)
