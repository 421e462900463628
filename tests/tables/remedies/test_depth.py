"""Counts are adjusted for their depth by default, and what cannot be removed is told of."""

import anndata
import jax
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import fermat_jax as fj
from scripts.studies import awkward
from scripts.studies.remedies import told

pytestmark = pytest.mark.filterwarnings("ignore::fermat_jax.DataNote")
N, D = 400, 100


def said(x, **arguments):
    return " ".join(told(x, **arguments))


FORMS = {
    "as they are": lambda x: x,
    "binary logs": lambda x: np.log2(1 + x),
    "per million": lambda x: 1e6 * awkward.shares(x),
    "log-normalised": lambda x: np.log1p(1e4 * awkward.shares(x)).astype(np.float32),
    "sparse and log-normalised": lambda x: sparse.csr_array(np.log1p(1e4 * awkward.shares(x))),
    "centred log-ratios": awkward.centred_logs,
}


@pytest.mark.parametrize("form", FORMS)
def test_the_default_gives_the_result_of_the_raw_counts(rng, form):
    x = awkward.counts(rng, N, D, -0.5)
    expected = fj.mutual_information(x, library_size=True)
    np.testing.assert_allclose(fj.mutual_information(FORMS[form](x)), expected, atol=2e-3)


def test_chosen_columns_have_the_depth_of_all(rng):
    x = awkward.named(awkward.counts(rng, N, D))
    found, expected = (fj.KITE(columns=[0, 1, 2], library_size=one).fit(x) for one in (None, True))
    pd.testing.assert_frame_equal(found.mutual_information_, expected.mutual_information_)


@pytest.mark.parametrize("level", [-1, 1, 4])
@pytest.mark.parametrize("kind", ["a fraction", "gaps", "a batch", "other columns"])
def test_a_depth_is_found_beside_other_things(rng, kind, level):
    x, arguments = awkward.named(awkward.counts(rng, N, D, level)), {}
    if kind == "a fraction":
        x.iloc[3, 0] = 0.5
    elif kind == "gaps":
        x = x.mask(rng.random(x.shape) < 0.1)
    elif kind == "a batch":
        x, arguments = x.assign(batch=rng.choice(list("abc"), N)), {"covariates": "batch"}
    else:
        x = x.assign(pH=rng.normal(7, 0.3, N), change=rng.normal(size=N))
    (message,) = told(x, **arguments)
    assert "grow with a row's depth" in message


def test_a_method_that_cannot_adjust_says_so(rng):
    for options in ({"metric": "gaussian"}, {"prune": "holdout"}):
        assert "cannot adjust" in said(awkward.counts(rng, N, 20), **options)
        assert not told(awkward.counts(rng, N, 20), library_size=False, **options)


@pytest.mark.slow
def test_groups_with_depth(rng):
    group = rng.integers(10, size=N)
    means = rng.lognormal(0, 0.5, (N, 1)) * rng.lognormal(4, 1.4, (10, D))[group]
    x = awkward.named(rng.poisson(means)).assign(group=group)
    assert fj.KITE(covariates=["group"], library_size=True).fit(x).graph_.n_edges < 10


@pytest.mark.parametrize("log", [np.log2, np.log, np.log10])
@pytest.mark.slow
def test_logged_counts_with_library_size(rng, log):
    x = awkward.counts(rng, N, D, 3)
    assert not told(log(1 + x), library_size=True)
    assert fj.KITE(library_size=True).fit(log(1 + x)).graph_.n_edges < 10
    assert "look like logs" in said(log(1 + 1e4 * awkward.shares(x)), library_size=True)


@pytest.mark.slow
@pytest.mark.parametrize("library_size", [None, True])
def test_two_assays_are_kept_apart(rng, library_size):
    x = np.hstack([awkward.counts(rng, N, 50) for _ in range(2)])
    types = pd.DataFrame({"feature_types": np.repeat(["Gene Expression", "Antibody Capture"], 50)})
    cells = anndata.AnnData(x, var=types.rename(index="f{}".format))
    with pytest.warns(fj.DataNote, match="Choose 'Antibody Capture' with layer="):
        genes = fj.KITE(library_size=library_size).fit(cells).graph_
    antibodies = fj.KITE(library_size=library_size, layer="Antibody Capture").fit(cells).graph_
    assert genes.names + antibodies.names == list(cells.var_names)
    assert genes.n_edges + antibodies.n_edges < 10


LOADED = {
    "areas": lambda logs, rng: np.exp(logs + 12).round(2),
    "areas with gaps": lambda logs, rng: np.where(
        rng.random(logs.shape) < 0.2, np.nan, np.exp(logs)
    ),
    "logs": lambda logs, rng: logs + 20,
    "logs of either sign": lambda logs, rng: logs,
}


@pytest.mark.parametrize("kind", LOADED)
def test_a_loading_of_many_columns_is_told_with_a_way_out_that_works(rng, kind):
    logs = rng.normal(rng.normal(0, 2, 60), rng.uniform(0.3, 0.8, 60), (N, 60))
    x = LOADED[kind](logs + rng.normal(0, 0.5, (N, 1)), rng)
    assert "depth or loading" in said(x) and "factors=1" in said(x) and not told(x, factors=1)
    assert fj.KITE(factors=1, alpha=1e-4).fit(x).graph_.n_edges <= 1


FIXED_TOTALS = {
    "a few equal parts": lambda rng: rng.dirichlet(np.ones(4), N),
    "a few parts, of which one dominates": lambda rng: awkward.dominated(rng, N, 6),
    "log-ratios without zeros": lambda rng: awkward.centred_logs(awkward.counts(rng, N, 12, 6)),
}


@pytest.mark.parametrize("kind", FIXED_TOTALS)
def test_a_fixed_total_that_cannot_be_removed_is_refused(rng, kind):
    x = FIXED_TOTALS[kind](rng)
    with pytest.raises(ValueError, match=r"(same total|adds up to 0).*library_size=False"):
        told(x)
    assert not told(x, library_size=False)
    assert "Every row" in said(x, metric="gaussian")


def test_the_far_zeros_of_shallow_rows_are_counts(rng):
    x = rng.poisson(rng.lognormal(0, 1.3, (N, 1)) * rng.lognormal(1, 1, 300))
    logs = np.log2(1 + 1e6 * awkward.shares(x[x.any(1)]))
    assert "turned back into counts" in said(logs)


def test_many_equal_parts_do_no_harm(rng):
    assert not told(rng.dirichlet(np.ones(40), N))


def test_a_depth_that_is_given_as_a_covariate_is_not_estimated_too(rng):
    depth = rng.lognormal(0, 0.5, N)
    x = rng.poisson(depth[:, None] * rng.lognormal(2, 1, D))
    assert not told(x, covariates=depth)
    assert "row's depth" in said(x, covariates=rng.normal(size=N))
    assert "row's depth" in said(x, covariates=depth > 1)


@pytest.mark.parametrize(
    "arguments", [{"library_size": True}, {"columns": list(range(50))}], ids=["told", "found"]
)
def test_a_code_for_a_missing_value_is_no_count(rng, arguments):
    x = awkward.coded(rng, awkward.counts(rng, N, D), -9999, 3)
    with_gaps = np.where(x < 0, np.nan, x)
    found, expected = (fj.KITE(**arguments).fit(one).mutual_information_ for one in (x, with_gaps))
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("pattern", ["hub", "band", "chain", "cluster"])
def test_a_network_among_amounts_is_no_depth(key, rng, pattern):
    x = np.asarray(fj.simulate.dataset(key, pattern, 1000, 20, weights="equal").x)
    assert not told(x + 10) and not told(np.exp(x / 2 + 10))
    assert not told(rng.poisson(np.exp(x / 2 + 2)))


@pytest.mark.slow
@pytest.mark.parametrize("distribution", ["gaussian", "box_cox", "nonparanormal", "nonlinear"])
def test_simulated_tables_get_no_remedy(seed, distribution):
    pattern = "tree" if distribution == "nonlinear" else "hub"
    for key in jax.random.split(jax.random.key(seed), 50):
        assert not told(fj.simulate.dataset(key, pattern, 200, 20, distribution=distribution).x)


def test_public_counts(public_data):
    for name in ("10x", "otu_table.txt.gz"):
        assert "grow with a row's depth" in said(public_data / "files" / name)
    assert "loading" not in said(public_data / "files" / "pbmc.h5ad", layer="raw")
    assert "look like logs" in said(
        public_data / "files" / "pbmc.h5ad", layer="raw", library_size=True
    )
