"""Programs written for a release keep working, and what they saved still opens."""

import json
import pickle
import shutil
from pathlib import Path

import jax
import pandas as pd
import pytest
from released import record

import fermat_jax as fj

pytestmark = [
    pytest.mark.filterwarnings("ignore::fermat_jax.DataWarning", "ignore::fermat_jax.DataNote"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
]
HERE = Path(record.__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/objects.pickle"))
GRAPH_FILES = sorted(path for path in HERE.glob("*/graphs/*") if path.suffix != ".json")
in_float32 = pytest.mark.skipif(jax.config.jax_enable_x64, reason="x64 draws other numbers")
# Defaults that have changed on purpose. docs/changelog.md says how to restore each.
NEW_DEFAULTS = {"library_size": "None"}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


def recorded(folder, name):
    return json.loads((folder / f"{name}.json").read_text())


def assert_holds(new, old, where="", tolerance=1e-4):
    """All that was there is there still, to rounding. New keys may have joined it."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{where}/{key} is gone"
            assert_holds(new[key], value, f"{where}/{key}", tolerance)
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for place, value in enumerate(old):
            assert_holds(new[place], value, f"{where}/{place}", tolerance)
    elif isinstance(old, float):
        floor = 0 if "/p_" in where else tolerance
        assert new == pytest.approx(old, rel=tolerance, abs=floor, nan_ok=True), where
    else:
        assert new == old or (old is None and new != new), where


def test_every_name_argument_and_fitted_attribute_remains():
    now = record.signatures(record.fitted())
    for name, old in recorded(HERE, "signatures").items():
        old = [[*one[:2], NEW_DEFAULTS.get(one[0], one[2])] for one in old]
        assert name in now, f"{name} is gone"
        positional = [one for one in old if one[1] in POSITIONAL]
        assert now[name][: len(positional)] == positional, name
        assert all(one in now[name] for one in old), name
        required = [one for one in now[name] if "inspect._empty" in one[2] and "VAR" not in one[1]]
        assert all(one in old for one in required), f"{name} has a new required argument"


def test_every_flag_remains():
    now = record.flags()
    for flag, old in recorded(HERE, "flags").items():
        assert now[flag]["default"] == (None if "--library-size" in flag else old["default"]), flag
        assert set(old["choices"]) <= set(now[flag]["choices"]) or not now[flag]["choices"], flag


def test_pickles_open_whole_and_score_as_before(release):
    expected = recorded(release, "objects")
    for name, saved in pickle.loads((release / "objects.pickle").read_bytes()).items():
        if jax.config.jax_enable_x64:
            expected[name].pop("sample", None)
        opened = pickle.loads(saved)
        # Releases before 0.5.0 could not describe or explain a fit.
        said = record.interpreted(opened) if "describe" in expected[name] else {}
        assert_holds(record.observed(opened) | said, expected[name], name)
        saved_again = pickle.loads(pickle.dumps(opened))
        if name == "covariates as values":  # A model is no longer saved with them.
            expected[name]["settings"]["covariates"] = ["e"]
        assert_holds(record.observed(saved_again) | said, expected[name], name)


def test_a_pickle_from_a_later_format_is_refused(release):
    pickles = pickle.loads((release / "objects.pickle").read_bytes())
    for thing in map(pickle.loads, (pickles["kite"], pickles["graph"])):
        state = thing.__getstate__()
        with pytest.raises(ValueError, match="Upgrade fermat-jax"):
            thing.__setstate__(state | {"_format": state["_format"] + 1})


@pytest.mark.slow
def test_a_pickle_opens_before_the_package_is_imported(release, run_python):
    code = (
        "import pickle, sys; saved = pickle.load(open(sys.argv[1], 'rb'));"
        "print(len(pickle.loads(saved['kite tuned']).ranking()))"
    )
    assert run_python(code, release / "objects.pickle").strip() == "10"


def test_an_opened_estimator_fits_again(release):
    pickles = pickle.loads((release / "objects.pickle").read_bytes())
    for name in ("kite", "conditional", "fde", "glasso", "unfitted"):
        assert pickle.loads(pickles[name]).fit(record.tables()[0]).graph_.n_edges >= 4


@in_float32
def test_a_half_finished_sweep_keeps_its_rows_and_runs_the_rest(release, tmp_path):
    folder = shutil.copytree(release / "sweep", tmp_path / "sweep")
    finished = (folder / "results.jsonl").read_text().rpartition("\n")[0]
    frame = fj.sweep(record.SWEEP, folder=folder).frame
    after = (folder / "results.jsonl").read_text()
    assert after.startswith(finished) and after.count("\n") == len(frame) == 12
    assert frame.error.isna().all() and frame.f1.notna().all()
    saved = pd.DataFrame(map(json.loads, finished.splitlines())).drop(columns="error")
    assert len(frame.merge(saved, on=list(saved.columns))) == len(saved) == 5


@pytest.mark.parametrize("library_size", [None, False])
def test_a_sweep_of_an_estimator_with_the_old_defaults_grows(tmp_path, library_size):
    def swept(seeds, **arguments):
        method = {"name": "mine", "estimator": fj.KITE(**arguments)}
        return fj.sweep(method=[method], n=50, d=10, seeds=seeds, folder=tmp_path).frame

    swept(1, library_size=False)
    with pytest.raises(ValueError, match="other code or arguments"):
        swept(2)
    about = json.loads((tmp_path / "sweep.json").read_text())
    del about["plan"]["method"][0]["estimator"][1]["independent_rows"]  # As 0.5.0 wrote it.
    (tmp_path / "sweep.json").write_text(json.dumps(about))
    assert len(swept(2, library_size=library_size)) == 2


def by_pair(edges, has_arrows):
    """Each edge's values, in the table's order. Without arrows, either end may come first."""
    rows, key = pd.DataFrame(edges).to_dict("records"), tuple if has_arrows else frozenset
    return {key([row.pop("source"), row.pop("target")]): row for row in rows}


@pytest.mark.parametrize("path", GRAPH_FILES, ids=lambda path: f"{path.parts[-3]}-{path.name}")
def test_a_graph_file_opens_whole(path):
    name = path.name.split(".")[0]
    held, has_arrows = recorded(path.parent, "contents")[name], name in ("arrows", "lags")
    graph, edges = fj.read_graph(path, names=held["names"]), held["edges"]
    if path.suffix == ".aracne":
        edges = {column: edges[column] for column in ("source", "target", "weight", "p_value")}
    elif path.suffix == ".regulon":
        edges = {column: edges[column] for column in ("source", "target", "spearman")}
    elif path.name == "lags.links.csv":
        del edges["direction"]  # The table has feedback as two sure links.
    found, expected = by_pair(graph.to_frame(), has_arrows), by_pair(edges, has_arrows)
    assert found.keys() == expected.keys() and (graph.sources is not None) == has_arrows
    assert_holds(found, expected, name, tolerance=1e-12)
    if path.suffix == ".graphml":
        whole = fj.read_graph(path)
        assert whole.names == held["names"] and whole.description == held["description"]
    if path == HERE / "0.2.0/graphs/distance.graphml":
        return  # It holds neither the order of its edges nor any sign that they are distances.
    assert list(found) == list(expected)
    assert graph.is_distance == (name == "distance")
    assert graph.is_information == (name not in ("distance", "lasso") and path.suffix != ".regulon")


@in_float32
def test_seeds_give_the_same_data(release):
    assert_holds(record.simulated(), recorded(release, "simulated"))
