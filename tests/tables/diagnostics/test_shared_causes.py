"""A shared cause is adjusted for or told of, and a common factor that is the subject is not."""

import warnings

import anndata
import jax
import numpy as np
import pandas as pd
import pytest
from literal import edge_set
from sklearn.datasets import load_breast_cancer

import fermat_jax as fj
from fermat_jax.estimators import inputs
from fermat_jax.estimators.settings import Settings
from fermat_jax.tables import as_table

N, D = 400, 100
PAIRS = {(k, k + 1) for k in range(0, 20, 2)}


def told(x, **arguments):
    """The warnings of a fit, without measuring any pair."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        settings = Settings.of("KITE", arguments)
        inputs.ranked(settings, inputs.read(settings, x).table)
    return " ".join(str(one.message) for one in caught if one.category is fj.DataWarning)


def counts_of(rng, level=1.0, shifts=0.0):
    depth = rng.lognormal(0, 0.5, (N, 1))
    return rng.poisson(depth * np.exp(level + rng.normal(size=D) + shifts)).astype(float)


def named(x):
    return pd.DataFrame(x).add_prefix("v")


def with_pairs(x):
    x[:, 1:20:2] += x[:, :20:2]
    return x


@pytest.mark.slow
def test_groups_with_depth(rng):
    group = rng.integers(10, size=N)
    counts = named(counts_of(rng, 4, rng.normal(size=(10, D))[group])).assign(group=group)
    assert fj.KITE(covariates=["group"], library_size=True).fit(counts).graph_.n_edges < 10


@pytest.mark.parametrize("log", [np.log2, np.log, np.log10])
@pytest.mark.slow
def test_logged_counts_with_library_size(rng, log):
    x = counts_of(rng, 3)
    assert not told(log(1 + x), library_size=True)
    assert fj.KITE(library_size=True).fit(log(1 + x)).graph_.n_edges < 10
    assert "look like logs" in told(log(1 + 1e4 * x / x.sum(1, keepdims=True)), library_size=True)


@pytest.mark.parametrize("level", [-1, 1, 4])
@pytest.mark.parametrize("kind", ["fraction", "all fractions", "logs", "batch", "pH"])
def test_a_depth_is_told(rng, kind, level):
    x, arguments = named(counts_of(rng, level)), {}
    if kind == "fraction":
        x.iloc[3, 0] = 0.5
    elif kind == "all fractions":
        x *= rng.uniform(0.9, 1.1, x.shape)
        x.iloc[:, -5:] = 0  # Some transcripts are never seen.
        x.iloc[0, -5:] = 1
    elif kind == "logs":
        x = np.log2(1 + x)
    elif kind == "batch":
        x, arguments = x.assign(batch=rng.choice(list("abc"), N)), {"covariates": "batch"}
    else:
        x.insert(0, "pH", rng.normal(7, 0.3, N))
    assert "library_size=True" in told(x, **arguments)


@pytest.mark.parametrize("level", [-1, 0, 1])
def test_log_normalised_cells_are_told(rng, level):
    x = counts_of(rng, level)
    assert "raw counts with library_size" in told(np.log1p(1e4 * x / x.sum(1, keepdims=True)))


@pytest.mark.parametrize("level", [-1, 1, 4])
def test_rightly_adjusted_counts_are_not(rng, level):
    assert not told(counts_of(rng, level), library_size=True)


@pytest.mark.slow
def test_two_assays_are_kept_apart(rng):
    x = np.hstack([counts_of(rng, 2)[:, :50] for _ in range(2)])
    types = pd.DataFrame({"feature_types": np.repeat(["Gene Expression", "Antibody Capture"], 50)})
    cells = anndata.AnnData(x, var=types.rename(index="f{}".format))
    with pytest.warns(fj.DataWarning, match="Choose 'Antibody Capture' with layer="):
        genes = fj.KITE(library_size=True).fit(cells).graph_
    antibodies = fj.KITE(library_size=True, layer="Antibody Capture").fit(cells).graph_
    assert genes.names + antibodies.names == list(cells.var_names)
    assert genes.n_edges + antibodies.n_edges < 10


@pytest.fixture
def visits(rng):
    subject = np.repeat(np.arange(100), 4)
    return named(rng.normal(size=(100, D))[subject] + rng.normal(size=(N, D))), 1001 + subject


def test_subjects(visits, rng):
    x, subject = visits
    as_text = x.assign(subject=[f"S{k}" for k in subject])
    assert "covariates=['subject']" in told(as_text.iloc[rng.permutation(N)])
    assert not told(as_text, covariates=["subject"])
    by_id = x.assign(subject_id=subject)
    assert not told(by_id, covariates=["subject_id"])
    assert fj.KITE(covariates=["subject_id"]).fit(by_id).graph_.n_edges < 4
    assert "categorical=['mouse']" in told(x.assign(mouse=subject), covariates=["mouse"])


def test_covariates_as_values_are_matched_by_label(rng):
    batch = pd.Series(rng.integers(3, size=60), [f"s{k}" for k in range(60)], name="batch")
    x = named(rng.normal(size=(60, D)) + 2 * rng.normal(size=(3, D))[batch]).set_axis(batch.index)
    expected = fj.mutual_information(x.assign(batch=batch), covariates=["batch"])
    more = pd.concat([batch, pd.Series({"other": 1})]).rename("batch")
    for values in (batch, batch[::-1].to_frame(), more, batch.to_numpy(), list(batch)):
        pd.testing.assert_frame_equal(fj.mutual_information(x, covariates=values), expected)
    np.testing.assert_allclose(fj.mutual_information(x.to_numpy(), covariates=batch), expected)
    again = fj.mutual_information(x.assign(batch=batch), covariates=batch)
    pd.testing.assert_frame_equal(again, expected)
    assert "'s0' is in the table, but not in the covariates" in told(x, covariates=batch[1:])
    with pytest.raises(ValueError, match="do not match.*Label both"):
        fj.KITE(covariates=batch.add_prefix("z")).fit(x)


@pytest.mark.parametrize("kind", [int, bool])
def test_a_mask_chooses_columns(chain, kind):
    mask = np.array([0, 0, 1, 1, 0, 1], kind)
    assert fj.KITE(columns=mask).fit(chain).graph_.names == ["x2", "x3", "x5"]


def test_numbers_with_a_unit(rng):
    x, age = named(rng.normal(size=(60, 8))), rng.integers(20, 80, 60)
    worded = [f"{years} years" for years in age]
    for role in ({"covariates": "age"}, {}):
        found, expected = (fj.mutual_information(x.assign(age=a), **role) for a in (worded, age))
        pd.testing.assert_frame_equal(found, expected)
    assert "several units" in told(x.assign(age=["6 months", *worded[1:]]), covariates="age")


@pytest.mark.parametrize("label", ["{}b", "{}d", "{} plate", "{}"])
def test_a_numbered_label_stays_a_category(label):
    batch = pd.Categorical([label.format(k // 5) for k in range(100)])
    assert as_table(pd.DataFrame({"batch": batch})).unordered == {0}


@pytest.mark.parametrize("factors", [2, 5, 15])
@pytest.mark.slow
def test_too_many_factors(rng, factors):
    x = with_pairs(rng.normal(size=(N, D))) + rng.normal(size=(N, 2)) @ rng.normal(size=(2, D))
    message = told(x, factors=factors)
    if factors > 2:
        assert f"supports 2 of the {factors} factors" in message and "Try factors=2" in message
    else:
        assert not message
        assert edge_set(fj.KITE(factors=factors).fit(x)) >= PAIRS


@pytest.mark.parametrize("code", [99, -99, 9, -1])
def test_a_code_for_no_answer(rng, code):
    x = rng.integers(2, 6, (N, 10))
    refuses = (rng.random((N, 1)) < 0.1) & (rng.random(x.shape) < 0.7)
    assert f"missing=[{code}]" in told(np.where(refuses, code, x))


SUBJECTS = {
    "returns": lambda z, rng: 0.01 * z,
    "ratings": lambda z, rng: np.digitize(z, [-0.5, 0.5, 1.5, 2.5]),
    "signed ratings": lambda z, rng: z.round().clip(-3, 3),
    "sizes": lambda z, rng: np.exp(z * rng.lognormal(-2, 1, 30) + rng.normal(0, 2, 30)),
    "unrelated counts": lambda z, rng: rng.poisson(rng.lognormal(0, 1, 30), z.shape),
}


@pytest.mark.parametrize("kind", SUBJECTS)
def test_a_factor_that_is_the_subject_is_not_told(rng, kind):
    assert not told(SUBJECTS[kind](rng.normal(size=(N, 1)) + rng.normal(size=(N, 30)), rng))


def test_the_breast_cancer_table_is_not():
    assert not told(load_breast_cancer(as_frame=True).data)


def test_public_tables(public_data):
    returns = np.log(pd.read_csv(public_data / "sp500" / "prices.csv")).diff()[1:]
    for x in (returns, public_data / "files" / "bfi.csv", public_data / "files" / "penguins.csv"):
        assert "will then get edges" not in told(x) and "missing=" not in told(x)
    pbmc = public_data / "files" / "pbmc.h5ad"
    assert "look like logs" in told(pbmc, layer="raw", library_size=True)


@pytest.mark.slow
@pytest.mark.parametrize("distribution", ["gaussian", "box_cox", "nonparanormal", "nonlinear"])
def test_simulated_tables_are_not(seed, distribution):
    pattern = "tree" if distribution == "nonlinear" else "hub"
    for key in jax.random.split(jax.random.key(seed), 50):
        assert not told(fj.simulate.dataset(key, pattern, 200, 20, distribution=distribution).x)


def centred_log_ratios(counts):
    logs = np.log(counts + 0.5)
    return logs - logs.mean(1, keepdims=True)


LOADED = {
    "areas": lambda logs, rng: np.exp(logs + 12).round(2),
    "areas with gaps": lambda logs, rng: np.where(
        rng.random(logs.shape) < 0.2, np.nan, np.exp(logs)
    ),
    "logs": lambda logs, rng: logs + 20,
    "logs of either sign": lambda logs, rng: logs,
}


@pytest.mark.parametrize("width", [12, 60])
@pytest.mark.parametrize("kind", LOADED)
def test_a_loading_is_told_with_a_way_out_that_works(rng, kind, width):
    logs = rng.normal(rng.normal(0, 2, width), rng.uniform(0.3, 0.8, width), (N, width))
    x = LOADED[kind](logs + rng.normal(0, 0.5, (N, 1)), rng)
    assert "depth or loading" in told(x) and "factors=1" in told(x) and not told(x, factors=1)
    assert fj.KITE(factors=1, alpha=1e-4).fit(x).graph_.n_edges <= 1


@pytest.mark.parametrize("width", [12, D])
def test_centred_log_ratios_of_sparse_counts_are_told(rng, width):
    assert "raw counts with library_size" in told(centred_log_ratios(counts_of(rng, -1)[:, :width]))


@pytest.mark.parametrize("pattern", ["hub", "band", "chain", "cluster"])
def test_a_network_among_amounts_is_no_loading(key, pattern):
    x = np.asarray(fj.simulate.dataset(key, pattern, 1000, 10, weights="equal").x)
    assert not told(x + 10) and not told(np.exp(x / 2 + 10))
