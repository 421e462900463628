"""Programs written for a release keep working, and what they saved still opens."""

import json
import pickle
import shutil
from pathlib import Path

import jax
import pytest
from released import record

import fermat_jax as fj

pytestmark = [
    pytest.mark.filterwarnings("ignore::fermat_jax.DataWarning"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
    pytest.mark.parametrize(
        "release",
        sorted(path.parent for path in Path(record.__file__).parent.glob("*/objects.pickle")),
        ids=lambda folder: folder.name,
    ),
]
in_float32 = pytest.mark.skipif(jax.config.jax_enable_x64, reason="x64 draws other numbers")
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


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


def test_every_name_argument_and_fitted_attribute_remains(release):
    now = record.signatures(record.fitted())
    for name, old in recorded(release, "signatures").items():
        assert name in now, f"{name} is gone"
        positional = [one for one in old if one[1] in POSITIONAL]
        assert now[name][: len(positional)] == positional, name
        assert all(one in now[name] for one in old), name
        required = [one for one in now[name] if "inspect._empty" in one[2] and "VAR" not in one[1]]
        assert all(one in old for one in required), f"{name} has a new required argument"


def test_every_flag_remains(release):
    now = record.flags()
    for flag, old in recorded(release, "flags").items():
        assert now[flag]["default"] == old["default"], flag
        assert set(old["choices"]) <= set(now[flag]["choices"]) or not now[flag]["choices"], flag


def test_pickles_open_whole_and_score_as_before(release):
    expected = recorded(release, "objects")
    for name, saved in pickle.loads((release / "objects.pickle").read_bytes()).items():
        if jax.config.jax_enable_x64:
            expected[name].pop("sample", None)
        opened = pickle.loads(saved)
        assert_holds(record.observed(opened), expected[name], name)
        saved_again = pickle.loads(pickle.dumps(opened))
        assert_holds(record.observed(saved_again), expected[name], name)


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
def test_a_half_finished_sweep_resumes(release, tmp_path):
    folder = shutil.copytree(release / "sweep", tmp_path / "sweep")
    finished = (folder / "results.jsonl").read_text().rpartition("\n")[0]
    frame = fj.sweep(record.SWEEP, folder=folder).frame
    after = (folder / "results.jsonl").read_text()
    assert after.startswith(finished) and after.count("\n") == len(frame)
    expected = recorded(release, "sweep_rows")
    # A release's screening could put two nearly equal pairs in the wrong order. A cell that runs
    # now may instead rank them as that release did without screening, in its method "strict".
    if scores := expected.get("average_precision"):
        screened, exact = (frame.index[frame.method == name] for name in ("kite", "strict"))
        for k, twin in zip(screened, exact, strict=True):
            is_new = k > finished.count("\n")
            if is_new and frame.average_precision[k] == pytest.approx(scores[twin], rel=1e-6):
                scores[k] = scores[twin]
    assert_holds(record.plain(frame), expected)


@in_float32
def test_seeds_give_the_same_data(release):
    assert_holds(record.simulated(), recorded(release, "simulated"))
