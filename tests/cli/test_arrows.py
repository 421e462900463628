"""The flags for arrows, knowledge and lags give what the estimator's arguments give."""

import pandas as pd
import pytest

import fermat_jax as fj
from fermat_jax.cli import main


@pytest.fixture(autouse=True)
def x(tmp_path, chain, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(chain, columns=list("abcdef")).to_csv("x.csv", index=False)
    return pd.read_csv("x.csv")


def assert_written(expected, *flags):
    assert main(["fit", "x.csv", "-o", "edges.csv", *flags]) == 0
    found = pd.read_csv("edges.csv")[list(expected)]
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, atol=1e-3)


@pytest.mark.parametrize("header", ["", "kind,source,target\n"])
def test_a_file_of_knowledge(x, tmp_path, header):
    rows = "required,a,f\nforbidden,d,e\nroot,c,\ntier,b,1\ntier,a,2\n"
    (tmp_path / "known.csv").write_text(header + rows)
    known = {"required": [("a", "f")], "forbidden": [("d", "e")], "tiers": ["b", "a"]}
    model = fj.ConditionalKITE(roots=["e", "c"], **known).fit(x)
    assert_written(model.graph_.to_frame(), "--knowledge", "known.csv", "--roots", "e")


def test_a_header_may_put_the_columns_in_any_order(x, tmp_path):
    (tmp_path / "known.csv").write_text("why,Effect,kind,cause\nwired,a,required,f\n")
    model = fj.ConditionalKITE(required=[("f", "a")]).fit(x)
    assert_written(model.graph_.to_frame(), "--knowledge", "known.csv")


@pytest.mark.parametrize(
    ("row", "flags", "message"),
    [
        ("causes,a,b", "", "cannot read 'causes,a,b'"),
        ("tier,a,first", "", "tier,NAME,NUMBER"),
        ("required,a,zz", "", "'zz'"),
        ("required,a,b", "--roots b", "'a' → 'b' enters a root"),
        ("root,a", "--method kite", "does not apply"),
        ("root,a", "--lags 300", "too short for --lags 300"),
    ],
)
def test_mistakes(tmp_path, capsys, row, flags, message):
    (tmp_path / "known.csv").write_text(row)
    assert main(["fit", "x.csv", "--knowledge", "known.csv", *flags.split()]) == 1
    assert message in capsys.readouterr().err


@pytest.mark.slow
def test_from_a_simulated_series_to_its_scores(capsys):
    flags = "--distribution series --pattern chain -n 2000 -d 6 -o x.csv --truth truth.csv"
    assert main(["simulate", *flags.split()]) == 0
    model = fj.ConditionalKITE(lags=3).fit("x.csv")
    assert_written(model.lagged_edges_, "--lags", "3", "--truth", "truth.csv", "--plot", "x.png")
    assert "With arrows: precision" in capsys.readouterr().err
    assert len(pd.read_csv("truth.csv").merge(model.lagged_edges_)) >= 4
    assert main(["fit", "x.csv", "--lags", "3", "--stability", "2", "-o", "x.graphml"]) == 0
    assert "lag" in fj.read_graph("x.graphml").attributes
