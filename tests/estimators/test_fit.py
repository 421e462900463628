"""The one fit behind every interface, and what an estimator keeps of it."""

import copy
import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from released import graph_files

import fermat_jax as fj
from fermat_jax.estimators.fit import fit
from fermat_jax.estimators.settings import Settings


@pytest.fixture
def frame(chain):
    return pd.DataFrame(chain, [f"patient {k}" for k in range(400)], list("abcdef"))


@pytest.mark.parametrize("kind", [fj.KITE, fj.FDE, fj.ConditionalKITE])
def test_an_estimator_has_the_defaults_of_its_settings(kind):
    from_arguments, plain = kind()._settings(), Settings.of(kind.__name__, {})
    assert dataclasses.asdict(from_arguments) == dataclasses.asdict(plain)
    known = {*vars(plain), *plain.knowledge._fields, "random_state"}
    assert set(kind().get_params()) <= known


@pytest.mark.parametrize("lags", [0, 2])
def test_a_fit_is_a_table_of_links_with_lags_or_without(lags):
    result = fit(Settings(method="ConditionalKITE", lags=lags), graph_files.series())
    kept = result.links.kept()
    found = {
        (frozenset(result.links.names[k] for k in ends), lag)
        for ends, lag in zip(kept.ends, kept.lags.tolist(), strict=True)
    }
    if lags:
        assert found == {(frozenset("ab"), 2), (frozenset("bc"), 1), (frozenset("cd"), 0)}
    else:
        assert (frozenset("cd"), 0) in found and not result.links.lags.any()
    assert result.graph.n_edges == len({pair for pair, _ in found})
    assert result.ranking().in_graph.sum() == len(kept.ends)


@pytest.mark.slow
def test_commands_load_no_scikit_learn(frame, tmp_path, run_python):
    frame.assign(arm=np.arange(400) % 2).to_csv(tmp_path / "x.csv", index=False)
    code = (
        "import sys; from fermat_jax.cli import main\n"
        "for command in sys.argv[2:]: assert main([*command.split(), sys.argv[1]]) == 0\n"
        "print('sklearn' in sys.modules)"
    )
    commands = "fit --stability 2 --explain a,c", "fit --lags 1", "compare --by arm", "mi"
    assert run_python(code, tmp_path / "x.csv", *commands).splitlines()[-1] == "False"


@pytest.mark.parametrize("model", [fj.KITE(), fj.KITE(dense=False), fj.ConditionalKITE()], ids=str)
def test_changing_an_attribute_changes_nothing_else(frame, model):
    def observed(model):
        return model.ranking(), str(model.explain("a", "c")), model.score(frame)

    ranking, *rest = observed(model.fit(frame))
    nats = model.mutual_information_.copy()
    model.mutual_information_ /= np.log(2)
    for graph in (model.graph_, model.forest_, getattr(model, "candidates_", model.graph_)):
        for values in (graph.weights, *graph.attributes.values()):
            values[:] = 0.5
    for changed in (model, pickle.loads(pickle.dumps(model))):
        pd.testing.assert_frame_equal(observed(changed)[0], ranking)
        assert list(observed(changed)[1:]) == rest
        assert abs(changed.mutual_information_ * np.log(2) - nats).max().max() < 1e-6
    assert abs(model.fit(frame).mutual_information_ - nats).max().max() == 0


def test_changing_the_table_after_the_fit_changes_nothing(chain):
    rows, model = chain.copy(), fj.KITE().fit(chain)
    score = model.score(rows)
    chain[:] = 0
    assert model.score(rows) == score


def test_a_matrix_that_was_only_looked_at_is_saved_once(frame):
    model = fj.KITE().fit(frame)
    size = len(pickle.dumps(model))
    assert model.mutual_information_.shape == (6, 6) and len(pickle.dumps(model)) == size


@pytest.mark.parametrize(
    "values",
    [lambda x: x[["f"]], lambda x: x.f, lambda x: [f"donor {k % 4}" for k in range(len(x))]],
    ids=["frame", "series", "list"],
)
def test_a_saved_model_holds_no_labels_of_rows(frame, values):
    given = values(frame)
    model = fj.KITE(covariates=given).fit(frame[list("abcde")])
    content = pickle.dumps(model)
    assert b"patient" not in content and b"donor" not in content
    opened = pickle.loads(content)
    pd.testing.assert_frame_equal(opened.ranking(), model.ranking())
    with pytest.raises(ValueError, match="None of the covariates is in the table"):
        opened.fit(frame[list("abcde")])
    # In memory, and before a fit, the values are still needed.
    unfitted = pickle.loads(pickle.dumps(fj.KITE(covariates=given)))
    for twin in (model, copy.copy(model), copy.deepcopy(model), unfitted):
        assert np.array_equal(twin.covariates, given)


def test_a_saved_series_holds_no_labels_of_runs():
    series = graph_files.series()
    model = fj.ConditionalKITE(lags=2, runs=["patient 1"] * 200 + ["patient 2"] * 200).fit(series)
    content = pickle.dumps(model)
    assert b"patient" not in content
    pd.testing.assert_frame_equal(pickle.loads(content).ranking(), model.ranking())
