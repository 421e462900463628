"""Limits of detection, money, ids, time stamps and pairs of levels, from frames and from files."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fermat_jax as fj
from fermat_jax.tables import as_table

pytestmark = pytest.mark.filterwarnings(
    "ignore::fermat_jax.DataWarning", "ignore::fermat_jax.DataNote"
)


@pytest.fixture(params=["frame", "categories", "csv", "xlsx", "genes in rows"])
def held(request, tmp_path):
    """A frame of text as someone may hold it."""

    def hold(frame):
        path = tmp_path / f"x.{request.param}"
        if request.param == "csv":
            frame.to_csv(path, index=False)
        elif request.param == "xlsx":
            frame.to_excel(path, index=False)
        elif request.param == "genes in rows":
            frame.rename("s{}".format).T.to_csv(path)
            return fj.read_table(path, variables_in_rows=True)
        elif request.param == "categories":
            return frame.apply(lambda c: c.astype(str).astype("category") if c.dtype == "O" else c)
        return path if path.exists() else frame

    return hold


@pytest.fixture
def pair(chain):
    return pd.DataFrame(np.exp(chain[:, :2]).round(6), columns=["a", "b"])


@pytest.mark.parametrize("share", [0.05, 0.7, 0.95])
@pytest.mark.parametrize(("mark", "side"), [("<LOD", -1), ("<0.05", -1), (">1000", 1)])
def test_values_beyond_a_limit_are_tied_at_that_end(held, pair, mark, side, share):
    is_beyond = (side * pair.a).rank(pct=True) > 1 - share
    with pytest.warns(fj.DataNote, match=f"{is_beyond.sum()} values are .* a limit"):
        graph = (
            fj.KITE(prune=None)
            .fit(held(pair.assign(a=pair.a.astype(object).mask(is_beyond, mark))))
            .graph_
        )
    tied = pair.assign(a=pair.a.mask(is_beyond, side * np.inf))
    assert graph.weights[0] == pytest.approx(fj.mutual_information(tied).a.b, abs=1e-5)
    assert graph.attributes["spearman"][0] == pytest.approx(stats.spearmanr(tied)[0], abs=1e-5)


@pytest.mark.parametrize(
    "low", ["< LOQ", "≤0,5", "<=1e-3", "<LLOQ (0.1)", "BDL", "below LOD", "<5 mg/L", "Not detected"]
)
def test_other_marks_and_both_ends(low):
    values = as_table(pd.DataFrame({"a": [2, low, "OOR >", 7.5, None, "<LOD", 3]})).values[:, 0]
    np.testing.assert_array_equal(
        stats.rankdata(values, nan_policy="omit"), [3, 1.5, 6, 5, np.nan, 1.5, 4]
    )
    assert (values[~np.isnan(values)] > 0).all() and not np.isinf(values).any()


@pytest.mark.parametrize("share", [0.05, 0.7, 0.95])
# With categories, the user has said that those are levels.
@pytest.mark.parametrize("held", ["frame", "csv", "xlsx", "genes in rows"], indirect=True)
def test_a_mark_of_doubtful_meaning_is_refused(held, pair, share):
    marked = pair.a.astype(object).mask(pair.a.rank(pct=True) < share, "ND")
    with pytest.raises(ValueError, match="'ND'.*write <LOD"):
        fj.KITE().fit(held(pair.assign(a=marked)))


def test_ranges_stay_levels():
    frame = pd.DataFrame({"age": ["<18", "18-65", ">65"] * 2, "pay": ["≤50K", ">50K"] * 3})
    table = as_table(frame)
    assert table.unordered == {0} and table.high_levels == {"pay": ">50K"}


@pytest.mark.parametrize(
    "written",
    [
        lambda v: f"${v:,.2f}".replace("$-", "-$"),
        lambda v: f"£{v:,.2f}" if v >= 0 else f"(£{-v:,.2f})",
        lambda v: f"{v:_.2f} €".replace(".", ",").replace("_", "."),
    ],
    ids=["dollars", "pounds", "euros"],
)
def test_money_is_numbers(held, pair, written):
    pair["a"] = (1000 * pair.a - 300).round(2)
    found = fj.mutual_information(held(pair.assign(a=pair.a.map(written))), metric="gaussian")
    assert found.a.b == pytest.approx(-np.log1p(-(pair.a.corr(pair.b) ** 2)) / 2, rel=1e-4)
    assert list(fj.mutual_information(held(pair.assign(a=pair.a.map(written))))) == ["a", "b"]


def test_a_bare_number_beside_a_unit_is_refused():
    with pytest.raises(ValueError, match="'6 months'"):
        as_table(pd.DataFrame({"age": ["45", "50", "6 months"]}))


TIMES = pd.date_range("2024-01-01", periods=400, freq="30min")
NO_VARIABLES = {
    "pedigree": {
        "FID": np.arange(400) // 8 + 100,
        "IID": np.arange(400) + 5000,
        "PAT": [0, 7] * 200,
    },
    "customers": {"customerID": np.arange(400) * 7 + 11},
    "minutes": {"TIMESTAMP_START": TIMES.strftime("%Y%m%d%H%M").astype(np.int64)},
    "days": {"when": TIMES.strftime("%Y%m%d").astype(int)},
    "seconds since 1970": {"time": 1_700_000_000 + 60 * np.arange(400)},
}


@pytest.mark.parametrize("kind", NO_VARIABLES)
def test_numbers_that_only_describe_a_row_are_set_aside(pair, tmp_path, kind):
    (frame := pd.DataFrame(NO_VARIABLES[kind]).join(pair)).to_csv(tmp_path / "x.csv", index=False)
    for x in (frame, tmp_path / "x.csv"):
        with pytest.warns(fj.DataNote, match="Set aside"):
            assert list(fj.mutual_information(x)) == ["a", "b"]


def test_large_counts_and_genes_named_like_ids_stay(pair, rng):
    frame = pair.assign(BID=rng.permutation(400), reads=rng.integers(19_000_000, 21_000_000, 400))
    assert list(fj.mutual_information(frame)) == list(frame)


@pytest.mark.parametrize(
    "levels",
    [
        ("Disagree", "Agree"),
        ("Strongly disagree", "Strongly agree"),
        ("unhappy", "happy"),
        ("non-responder", "Responder"),
        ("inactive", "active"),
        ("HER2-", "HER2+"),
        ("small", "large"),
        ("healthy", "diseased"),
    ],
    ids="/".join,
)
def test_pairs_of_opposites_have_their_natural_order(held, pair, levels):
    frame = pair.assign(a=np.where(pair.a > 1, levels[1], levels[0]))
    assert fj.KITE().fit(held(frame)).graph_.attributes["spearman"][0] > 0


def test_a_panel_of_assays_gets_one_warning(held, rng):
    values = rng.lognormal(size=(30, 50)).round(3)
    frame = pd.DataFrame(values).add_prefix("m").astype(object).mask(values.argsort(0) < 5, "<LOD")
    with pytest.warns(fj.DataNote, match="49 more of the columns") as caught:
        fj.mutual_information(held(frame))
    assert sum("a limit" in str(one.message) for one in caught) == 1
