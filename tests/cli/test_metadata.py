"""Facts about the samples from a second file, dates as covariates, and differences."""

import io

import numpy as np
import pandas as pd
import pytest

import fermat_jax as fj
from fermat_jax.cli import main

NAMES = [f"s{k}" for k in range(240)]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Gives what the command wrote, or None if it failed, and its messages."""
    monkeypatch.chdir(tmp_path)

    def run(command):
        status = main(command.split())
        out, err = capsys.readouterr()
        return None if status else pd.read_csv(io.StringIO(out), index_col=0), err

    return run


@pytest.fixture
def study(run, rng):
    """The table is in x.csv. This gives its sample sheet, and the matrix that adjusts for it."""
    batch = rng.integers(3, size=240)
    x = pd.DataFrame(rng.normal(size=(240, 6)) + 2 * batch[:, None], NAMES, ["ER", *"bcdef"])
    x.to_csv("x.csv")
    sheet = pd.DataFrame({"sample": NAMES, "batch": np.array(list("pqr"))[batch]})
    return sheet, fj.mutual_information(x, covariates=sheet.batch.to_numpy())


def assert_adjusts(run, expected, flags, table="x.csv"):
    found, messages = run(f"mi {table} --covariates batch {flags}")
    assert found is not None, messages
    np.testing.assert_allclose(found, expected, atol=1e-6)
    return messages


WRITERS = {
    "stata": lambda sheet, path: sheet.to_stata(path, write_index=False),
    "stata with row numbers": lambda sheet, path: sheet.to_stata(path),
    "parquet": lambda sheet, path: sheet.to_parquet(path),
    "parquet with an index": lambda sheet, path: sheet.set_index("sample").to_parquet(path),
    "names last": lambda sheet, path: sheet.iloc[:, ::-1].to_csv(path, index=False),
    "a messy column": lambda sheet, path: sheet.assign(rin=["?", *range(239)]).to_csv(path),
    "qiime": lambda sheet, path: sheet.to_csv(
        path, sep="\t", index=False, header=["#SampleID", "batch"]
    ),
    "lanes": lambda sheet, path: pd.concat([sheet.assign(lane=k) for k in (1, 2, 3)]).to_csv(
        path, index=False
    ),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_sheet_in_another_order_is_joined_by_name(run, study, rng, kind):
    sheet, expected = study
    WRITERS[kind](sheet.iloc[rng.permutation(240)], "about")
    assert "position" not in assert_adjusts(run, expected, "--metadata about")


def test_lanes_that_disagree_are_refused(run, study):
    pd.concat([study[0], study[0][:1].assign(batch="z")]).to_csv("about", index=False)
    found, messages = run("fit x.csv --metadata about --covariates batch")
    assert found is None and "'s0' is repeated in about, and its rows differ in 'batch'" in messages


def test_a_side_without_names_is_joined_by_position(run, study):
    sheet, expected = study
    sheet[["batch"]].to_csv("bare", index=False)
    sheet.to_csv("named", index=False)
    fj.read_table("x.csv").to_csv("bare.csv", index=False)
    assert "by position" in assert_adjusts(run, expected, "--metadata bare")
    assert "by position" in assert_adjusts(run, expected, "--metadata named", "bare.csv")


def test_numbers_that_name_the_samples_are_found_in_both(run, study, rng):
    sheet, expected = study
    numbers = rng.permutation(240) + 1000
    fj.read_table("x.csv").assign(tube=numbers).to_csv("numbered.csv", index=False)
    sheet.assign(tube=numbers)[["batch", "tube"]][::-1].to_csv("about", index=False)
    assert_adjusts(run, expected, "--metadata about", "numbered.csv")


def test_names_count_before_row_numbers_and_a_tie_is_told(run, study, rng):
    sheet, expected = study
    x, order = fj.read_table("x.csv"), rng.permutation(240)
    x.reset_index(names="sample").to_csv("numbered.csv")
    sheet.iloc[order].reset_index(drop=True).to_csv("about")
    assert_adjusts(run, expected, "--metadata about", "numbered.csv")
    x.reset_index(drop=True).to_csv("numbered.csv")
    sheet.assign(sample=order).to_csv("about")
    assert "they disagree" in assert_adjusts(run, expected, "--metadata about", "numbered.csv")


@pytest.mark.parametrize("flags", ["--index", "--variables-in-rows"])
def test_a_stata_table_takes_the_flags_of_any_other(run, study, flags):
    sheet, expected = study
    x = fj.read_table("x.csv")
    (x if flags == "--index" else x.T).rename_axis("name").to_stata("x.dta")
    sheet[::-1].to_csv("about", index=False)
    assert_adjusts(run, expected, f"--metadata about {flags}", "x.dta")


@pytest.mark.parametrize("command", ["fit x.csv --covariates ER", "compare x.csv --by ER"])
def test_a_name_in_both_files_is_refused(run, study, tmp_path, command):
    study[0].rename(columns={"batch": "ER"}).to_csv("about", index=False)
    (tmp_path / "edges.csv").write_text("earlier")
    found, messages = run(f"{command} --metadata about -o edges.csv")
    assert found is None and "'ER' is both a column of the table and a fact" in messages
    assert (tmp_path / "edges.csv").read_text() == "earlier"


def test_the_same_column_in_both_files_is_no_doubt(run, study):
    sheet, expected = study
    fj.read_table("x.csv").assign(batch=sheet.batch.to_numpy()).to_csv("both.csv")
    sheet[::-1].to_csv("about", index=False)
    assert_adjusts(run, expected, "--metadata about", "both.csv")


@pytest.mark.parametrize("place", [0, 3])
@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d %b %Y", "%Y-%m-%dT%H:%M"])
def test_dates_in_a_file_adjust_as_those_of_a_frame_do(run, rng, form, place):
    days = rng.permutation(240)
    x = pd.DataFrame(rng.normal(size=(240, 6)) + days[:, None] / 50).add_prefix("v")
    x.insert(place, "date", pd.Timestamp("2023-10-01") + pd.to_timedelta(days, "D"))
    x.to_csv("x.csv", index=False, date_format=form)
    expected = fj.mutual_information(x, covariates="date")
    found, messages = run("mi x.csv --covariates date")
    assert not messages and expected.max(axis=None) < 0.05
    for one in (found, fj.mutual_information("x.csv", covariates="date")):
        np.testing.assert_allclose(one, expected, atol=1e-6)


@pytest.mark.parametrize("market", ["level", "change"])
def test_differences_allow_for_a_covariate_of_either_kind(run, rng, market):
    moves, own = rng.normal(size=400), rng.normal(size=(400, 8))
    own[:, 1] += own[:, 0]
    prices = pd.DataFrame((own + moves[:, None]).cumsum(0)).add_prefix("v")
    prices.assign(market=moves.cumsum() if market == "level" else moves).to_csv(
        "x.csv", index=False
    )
    edges, _ = run("fit x.csv --difference --covariates market --alpha 0.0001")
    assert edges.target.to_dict() == {"v0": "v1"}


def test_differences_hide_no_code_and_no_stamp(run, chain):
    stamps = pd.date_range("2024-01-01", periods=400, freq="h").strftime("%Y%m%d%H%M")
    walks = pd.DataFrame(chain.cumsum(0)).add_prefix("v").assign(at=stamps)
    walks.iloc[::10, :2] = -9999
    walks.to_csv("x.csv", index=False)
    messages = run("fit x.csv --difference")[1]
    assert "note: Took -9999 for a missing value" in messages and "'at' as dates" in messages
