"""Sweeps over the user's own estimators and simulators."""

import datetime
import enum
import json
import re
import threading
import warnings
from fractions import Fraction
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from sklearn.covariance import GraphicalLasso
from sklearn.metrics import average_precision_score

import fermat_jax as fj
from fermat_jax.cli import main

MODULE = """
import numpy as np

def walk(rng, n, d, step=1.0):
    return rng.normal(0, step, (n, d)).cumsum(1), np.eye(d, k=1)

class Threshold:
    def __init__(self, above=0.5):
        self.above = above

    def fit(self, x):
        self.scores_ = np.abs(np.corrcoef(x.T)).round(1)
        self.adjacency_ = self.scores_ > self.above
"""
STUDY = """
n = 100
d = 6
seeds = 3
simulator = [{ function = "my_study:walk", step = 2.0 }]
method = ["kite", { name = "strict", estimator = "my_study:Threshold", above = 0.75 }]
"""
exec(MODULE, OWN := {"__name__": __name__})
walk, Threshold = OWN["walk"], OWN["Threshold"]


def test_scores_equal_scikit_learns():
    def function(x):
        scores = np.corrcoef(x.T).round(1)
        return scores > 0.5, scores

    methods = [Threshold, function, {"estimator": Threshold(), "name": "object"}]
    frame = fj.sweep(simulator=walk, method=methods, n=50, d=8, seeds=3).frame
    assert len(frame) == 9 and set(frame.pattern) == {"walk"}
    pairs = np.triu_indices(8, 1)
    for row in frame.itertuples():
        x, truth = walk(np.random.default_rng(row.seed), 50, 8)
        (model := Threshold()).fit(x)
        expected = average_precision_score(truth[pairs], model.scores_[pairs])
        assert row.average_precision == pytest.approx(expected)
        assert row.edges == model.adjacency_[pairs].sum()


def test_our_own_methods_and_scikit_learns_have_an_average_precision():
    methods = ["kite", fj.ConditionalKITE(fdr=0.1), GraphicalLasso(0.05)]
    result = fj.sweep(method=methods, n=100, d=20, seeds=[3])
    assert result.frame.average_precision.between(0.1, 1).all()
    data = fj.simulate.dataset(jax.random.key(3), "hub", 100, 20)
    pairs = np.triu_indices(20, 1)
    scores = np.asarray(data.adjacency)[pairs], fj.mutual_information(data.x)[pairs]
    expected = average_precision_score(*scores)
    assert result.frame.average_precision[0] == pytest.approx(expected, abs=0.02)


@pytest.mark.slow
def test_import_paths_run_resume_and_reach_dask_workers(tmp_path):
    from distributed import Client, LocalCluster

    (tmp_path / "my_study.py").write_text(MODULE)
    (study := tmp_path / "study.toml").write_text(STUDY)
    assert main(["sweep", str(study), "-o", str(folder := tmp_path / "out"), "-q"]) == 0
    saved = (folder / "results.jsonl").read_text()
    local = fj.sweep(study, folder=folder).frame.drop(columns="seconds")
    assert (folder / "results.jsonl").read_text() == saved and local.error.isna().all()
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster) as client:
        remote = fj.sweep(study, client=client).frame.drop(columns="seconds")
    pd.testing.assert_frame_equal(remote, local)


def test_a_folder_refuses_an_object_with_other_settings(tmp_path):
    axes = {"simulator": walk, "n": 20, "d": 4, "seeds": 1, "folder": tmp_path}
    fj.sweep(method=Threshold(0.5), **axes)
    fj.sweep(method=Threshold(0.5), **axes)
    with pytest.raises(ValueError, match="method"):
        fj.sweep(method=Threshold(0.6), **axes)


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({"method": "nowhere:Model"}, "Cannot import 'nowhere:Model'"),
        ({"method": [Threshold(), Threshold(0.1)]}, "name of its own"),
        ({"method": {"estimator": Threshold, "below": 1}}, "cannot take its arguments"),
        ({"simulator": lambda: None}, "a seed, n and d"),
        ({"simulator": walk, "weights": "equal"}, "apply to a pattern"),
    ],
)
def test_mistakes_are_refused_before_any_cell(axes, message):
    with pytest.raises(ValueError, match=message):
        fj.sweep(**axes)


def test_a_failing_method_fails_its_cells_only():
    with pytest.warns(fj.DataWarning, match="1 of 2 cells failed"):
        frame = fj.sweep(simulator=walk, method=[Threshold, lambda x: 1 / 0], d=4, seeds=1).frame
    assert frame.error.isna().tolist() == [True, False]


def walk_with(rng, n, d, extra):
    return walk(rng, n, d)


class Private:
    def __init__(self, step):
        self._step, self._cache = step, {}

    def draw(self):
        return self._step


Shape = enum.Enum("Shape", "round square")
ARGUMENTS = {
    "path": lambda k: Path(f"data/{k}.csv"),
    "set": lambda k: {"a", "b", str(k)},
    "range": lambda k: range(3 + k),
    "bytes": lambda k: bytes([k]),
    "complex": lambda k: k * 1j,
    "fraction": lambda k: Fraction(1, 2 + k),
    "date": lambda k: datetime.date(2020, 1, 1 + k),
    "enum": lambda k: Shape(1 + k),
    "slice": lambda k: slice(k),
    "dtype": lambda k: np.dtype(f"f{4 + 4 * k}"),
    "pattern": lambda k: re.compile("ab"[k]),
    "ufunc": lambda k: [np.sin, np.cos][k],
    "generator": np.random.default_rng,
    "key": jax.random.key,
    "sparse": lambda k: sparse.csr_array(k * np.eye(2)),
    "distribution": lambda k: stats.t(3 + k),
    "private": Private,
    "method": lambda k: Private(k).draw,
    "deep": lambda k: [[[[[[{"a": {k}}]]]]]],
}


def sweep_with(extra, folder):
    simulator = {"function": walk_with, "extra": extra}
    return fj.sweep(simulator=simulator, method=Threshold, n=20, d=4, seeds=1, folder=folder).frame


@pytest.mark.parametrize("make", ARGUMENTS.values(), ids=ARGUMENTS)
def test_a_changed_argument_of_any_kind_brings_no_old_rows_back(make, tmp_path):
    with warnings.catch_warnings(action="error", category=fj.DataWarning):
        assert sweep_with(make(0), tmp_path).equals(sweep_with(make(0), tmp_path))
    with pytest.raises(ValueError, match="'simulator' changed"):
        sweep_with(make(1), tmp_path)


def test_an_argument_that_cannot_be_recorded_is_refused_with_a_way_out(tmp_path):
    with open(__file__) as stream:
        for extra in (stream, threading.Lock(), iter([1]), (k for k in "ab")):
            with pytest.raises(ValueError, match="cannot record 'extra'.*without a folder"):
                sweep_with(extra, tmp_path)
            assert sweep_with(extra, None).error.isna().all()


def test_a_folder_that_did_not_record_a_path_resumes_and_then_does(tmp_path):
    first, about = (
        sweep_with(Path("a"), tmp_path),
        json.loads((tmp_path / "sweep.json").read_text()),
    )
    about["plan"]["simulator"][0]["extra"][1] = {}  # As 0.4.0 wrote it.
    (tmp_path / "sweep.json").write_text(json.dumps(about))
    with pytest.warns(fj.DataWarning, match="did not record the value of 'pathlib"):
        assert sweep_with(Path("a"), tmp_path).equals(first)
    with pytest.raises(ValueError, match="'simulator' changed"):
        sweep_with(Path("b"), tmp_path)


def test_each_folders_modules_are_its_own(tmp_path):
    code = "import numpy as np, its_helper\ndef f(x): return np.eye(x.shape[1], k=its_helper.K)"
    study = 'n = 20\nd = 6\nseeds = 1\nmethod = "same_name:f"'
    for k in (1, 2, 3):
        (folder := tmp_path / str(k)).mkdir()
        (folder / "study.toml").write_text(study)
        if k < 3:
            (folder / "same_name.py").write_text(code)
            (folder / "its_helper.py").write_text(f"K = {k}")
    edges = [fj.sweep(tmp_path / f"{k}/study.toml").frame.edges.item() for k in (1, 2, 1)]
    assert edges == [5, 4, 5]
    with pytest.raises(ValueError, match="Cannot import"):
        fj.sweep(tmp_path / "3/study.toml")


def test_a_folder_knows_our_own_function_after_it_has_moved(tmp_path):
    study = {"n": 100, "d": 20, "method": fj.mutual_information, "folder": tmp_path}
    fj.sweep(seeds=1, **study)
    text = (manifest := tmp_path / "sweep.json").read_text()
    assert fj.mutual_information.__module__ in text
    manifest.write_text(
        text.replace(fj.mutual_information.__module__, "fermat_jax.pipeline.matrices")
    )
    assert fj.sweep(seeds=2, **study).frame.f1.count() == 2
