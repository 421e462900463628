"""Other libraries' tables give what the same pandas frame gives."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from scipy import sparse

import fermat_jax as fj


@pytest.fixture
def frame(chain):
    return pd.DataFrame(chain, columns=list("abcdef"))


def edges(x, estimator=fj.KITE, **options):
    return estimator(**options).fit(x).graph_.to_frame()


def as_anndata(frame, **parts):
    return pytest.importorskip("anndata").AnnData(frame.rename(index=str), **parts)


FORMS = {
    "Arrow table": pa.Table.from_pandas,
    "Arrow batch": pa.RecordBatch.from_pandas,
    "lazy Polars": lambda frame: pl.from_pandas(frame).lazy(),
    "DataArray": lambda frame: xr.DataArray(frame, dims=("sample", "gene")),
    "Dataset": xr.Dataset.from_dataframe,
    "AnnData": as_anndata,
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_labels_are_kept(frame, form):
    pd.testing.assert_frame_equal(edges(form(frame)), edges(frame))
    pd.testing.assert_frame_equal(fj.mutual_information(form(frame)), fj.mutual_information(frame))


def test_multiindex_columns_reach_every_output(frame, tmp_path):
    frame.columns = pd.MultiIndex.from_product([["rna", "protein"], list("abc")])
    model = fj.KITE(regulators=[("rna", "b")]).fit(frame)
    assert set(model.graph_.to_frame().source) == {("rna", "b")}
    assert fj.mutual_information(frame)["rna"].shape == (6, 3)
    for suffix in ("csv", "graphml"):
        model.graph_.save(path := tmp_path / f"graph.{suffix}")
        assert fj.read_graph(path).n_edges == model.graph_.n_edges
    assert "('rna', 'b')" in model.graph_.explore().html
    fj.plot.graph(model, path=tmp_path / "graph.png")


@pytest.mark.parametrize("estimator", [fj.KITE, fj.ConditionalKITE])
def test_anndata_gives_a_layer_and_covariates(frame, rng, estimator):
    batch = rng.choice(["u", "v", "w"], 400)
    counts = pd.DataFrame(rng.poisson(np.exp(frame.add(batch == "u", axis=0))), columns=list(frame))
    data = as_anndata(0 * frame, layers={"counts": sparse.csr_matrix(counts)})
    data.obs["batch"], data.obs["unused"] = batch, 1.0
    options = {"estimator": estimator, "covariates": ["batch"], "library_size": True}
    expected = edges(counts.assign(batch=batch), **options)
    assert len(expected) >= 4
    pd.testing.assert_frame_equal(edges(data, layer="counts", **options), expected, rtol=1e-3)
    with pytest.raises(ValueError, match="'donor' is neither.*'batch'"):
        edges(data, estimator, covariates="donor")


def test_a_layer_needs_something_with_layers(frame):
    with pytest.raises(ValueError, match="only AnnData"):
        edges(frame, layer="counts")


@pytest.mark.filterwarnings("ignore::fermat_jax.DataWarning", "ignore::fermat_jax.DataNote")
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("library_size", [False, True])
def test_most_variable_equals_the_formula(rng, form, library_size):
    x = rng.poisson(rng.lognormal(0, 1, 40) * rng.lognormal(0, 0.5, (100, 40)))
    totals = x.sum(1, keepdims=True)
    compared = np.log1p(x * totals.mean() / totals) if library_size else x
    *best, dullest = np.argsort(-compared.var(0))[[0, 1, 2, 3, 4, -1]]
    model = fj.KITE(most_variable=5, library_size=library_size)
    assert model.fit(form(x)).graph_.names == [f"x{k}" for k in sorted(best)]
    model.set_params(regulators=[f"x{dullest}"])
    assert model.fit(form(x)).graph_.names == [f"x{k}" for k in sorted([*best, dullest])]


def test_most_variable_must_be_a_count(frame):
    with pytest.raises(ValueError, match="most_variable"):
        edges(frame, most_variable=0.5)
    assert fj.KITE(most_variable=100).fit(frame).graph_.n_nodes == 6
