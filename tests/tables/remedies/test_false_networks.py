"""Unrelated columns get no network, whatever misleads in the rows, and sound tables no remedy."""

import warnings

import numpy as np
import pandas as pd
import pytest
from chance import assert_mean_at_most, assert_rate_at_least
from sklearn import datasets

import fermat_jax as fj
from fermat_jax.cli import main
from scripts.studies import awkward
from scripts.studies.remedies import ESTIMATORS, SHAPES, told

pytestmark = pytest.mark.filterwarnings(
    "ignore::fermat_jax.DataWarning", "ignore::fermat_jax.DataNote"
)
N, D = 500, 20
# One of each remedy, with the words that record it.
RECORDED = {
    "AR(0.9)": "effective sample size",
    "A season": "every 12 rows",
    "A bootstrap": "copies of other rows",
    "Weekend rows of zeros": "Left out 142 of 500 rows",
    "A numeric subject_id": "same 'subject_id'",
    "Counts": "depth",
    "A dominant part": "dominated by 'x0'",
    "-1 in four ages": "Took -1 for a missing value",
}


@pytest.mark.parametrize("kind", awkward.MISLEADING)
def test_a_misleading_table_gets_a_note(rng, kind):
    notes = [told(awkward.MISLEADING[kind](rng, N, D)) for _ in range(3)]
    assert_rate_at_least([any("Set aside" not in one for one in own) for own in notes], 0.98)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("kind", awkward.MISLEADING)
def test_unrelated_columns_get_at_most_two_edges(rng, kind, estimator):
    draws = (awkward.MISLEADING[kind](rng, N, D) for _ in range(12))
    edges = [estimator().fit(x).graph_.n_edges for x in draws]
    assert np.median(edges) <= 2
    assert_mean_at_most(edges, 2)


@pytest.mark.parametrize("kind", RECORDED)
def test_a_remedy_is_a_note_that_the_description_keeps(rng, kind, tmp_path):
    x = awkward.MISLEADING[kind](rng, N, D)
    with pytest.warns(fj.DataNote, match=RECORDED[kind]) as caught:
        model = fj.KITE().fit(x)
    assert [(one.category, one.filename) for one in caught] == [(fj.DataNote, __file__)]
    assert model.graph_.n_edges <= 4 and RECORDED[kind] in model.describe()
    model.graph_.save(tmp_path / "graph.graphml")
    assert RECORDED[kind] in fj.read_graph(tmp_path / "graph.graphml").description


@pytest.mark.parametrize("kind", RECORDED)
def test_each_remedy_can_be_turned_off(rng, kind):
    x = awkward.MISLEADING[kind](rng, N, D)
    options = {"library_size": False} if kind in awkward.COUNTED else {"independent_rows": True}
    with warnings.catch_warnings(action="error"):
        model = fj.KITE(**options).fit(x + 0.5 if kind in awkward.CODED else x)
    assert model.graph_.n_edges >= 3 and f"{N} rows" in model.describe()


def test_a_filter_for_one_class_does_not_hide_the_other(rng):
    x = awkward.walks(rng, N, D)
    for hidden, shown in ((fj.DataNote, fj.DataWarning), (fj.DataWarning, fj.DataNote)):
        with warnings.catch_warnings(record=True, action="always") as caught:
            warnings.simplefilter("ignore", hidden)
            fj.KITE().fit(x)
        assert [one.category for one in caught] == [shown]


def test_the_command_has_the_same_defaults_and_ways_out(rng, tmp_path, capsys):
    warnings.simplefilter("always")

    def run(x, *flags):
        awkward.named(x).to_csv(tmp_path / "x.csv", index=False)
        assert (
            main(["fit", str(tmp_path / "x.csv"), "-o", str(tmp_path / "edges.csv"), *flags]) == 0
        )
        return len(pd.read_csv(tmp_path / "edges.csv")), capsys.readouterr().err

    for x, flag in (
        (awkward.walks(rng, N, D), "--independent-rows"),
        (awkward.counts(rng, N, D), "--no-library-size"),
    ):
        edges, messages = run(x)
        assert edges <= 4 and "fermat-jax: note:" in messages and flag in messages
        edges, messages = run(x, flag)
        assert edges > 10 and "note:" not in messages and "warning:" not in messages


@pytest.mark.parametrize("kind", awkward.SOUND)
@pytest.mark.parametrize(
    "shapes", [[(N, D)] * 2, pytest.param(SHAPES * 10, marks=pytest.mark.slow)], ids=["one", "all"]
)
def test_a_sound_table_is_fitted_in_silence(rng, kind, shapes):
    assert_rate_at_least([not told(awkward.SOUND[kind](rng, *shape)) for shape in shapes], 0.98)


@pytest.mark.parametrize(
    "name", ["iris", "wine", "breast_cancer", "diabetes", "digits", "linnerud"]
)
def test_scikit_learns_tables_need_no_remedy(name):
    table = getattr(datasets, f"load_{name}")(as_frame=True)
    assert not told(table.frame) and not told(table.data)


def test_public_tables_that_are_sound(public_data):
    names = "field/danube_events/data.csv.gz", "sachs/data.csv", "senate109/data.csv"
    for name in (*names, "arabidopsis/data.csv", "files/penguins.csv", "files/bfi.csv"):
        assert all(message.startswith("Set aside") for message in told(public_data / name)), name
