import io
import subprocess
import sys

import pandas as pd
import pytest

import fermat_jax as fj
from fermat_jax.cli import main


@pytest.fixture
def folder(tmp_path, chain, monkeypatch):
    pd.DataFrame(chain, columns=list("abcdef")).to_csv(tmp_path / "x.csv", index=False)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def pairs(text):
    frame = pd.read_csv(io.StringIO(text))
    return sorted(frame.source + frame.target)


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--method conditional",
        "--method fde",
        "--metric gaussian --ranks --prune none",
        "--prune 5",
        "--stability 4",
        "--prune holdout --holdout x.csv",
    ],
)
def test_fit(folder, capsys, flags):
    assert main(["fit", "x.csv", *flags.split()]) == 0
    out, err = capsys.readouterr()
    assert pairs(out) == ["ab", "bc", "cd", "de", "ef"] and "5 edges" in err


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        ("--bandwidth 0.3 --alpha 0.2", fj.KITE(bandwidth=0.3, alpha=0.2)),
        ("--method fde --seed 3", fj.FDE(random_state=3)),
        ("--method conditional --sparsity 0.01 --factors 1", fj.ConditionalKITE(0.01, factors=1)),
    ],
)
def test_the_command_gives_what_the_estimator_does(folder, flags, model):
    assert main(["fit", "x.csv", *flags.split(), "-o", "e.csv", "--ranking", "r.csv"]) == 0
    model.fit("x.csv")
    edges = model.graph_.to_frame()
    edges = edges.assign(edge_rank=edges.index + 1, weights_are="information")
    for name, expected in {"e.csv": edges, "r.csv": model.ranking()}.items():
        pd.testing.assert_frame_equal(pd.read_csv(name), expected, check_dtype=False)


def test_names_from_files_and_every_output(folder, capsys):
    (folder / "tfs.txt").write_text("\ufeffc\r\nzz\r\n")
    (folder / "groups.csv").write_text("variable,group\nb,1\nc,2\n")
    command = (
        "fit x.csv --columns b,c,d --regulators tfs.txt -o n.txt --format aracne --ranking r.tsv"
    )
    assert main([*command.split(), "--plot", "g.png", "--groups", "groups.csv"]) == 0
    assert list(pd.read_csv("n.txt", sep="\t").Regulator) == ["c", "c"]
    assert len(pd.read_csv("r.tsv", sep="\t")) == 2 and (folder / "g.png").stat().st_size
    assert "warning: Left out 1 of the regulators" in capsys.readouterr().err


def test_mi(folder):
    assert main(["mi", "x.csv", "-o", "mi.csv", "--plot", "mi.png"]) == 0
    expected = fj.mutual_information("x.csv")
    pd.testing.assert_frame_equal(pd.read_csv("mi.csv", index_col=0), expected, check_dtype=False)


def test_simulate_then_fit(folder, capsys):
    assert (
        main(["simulate", "-d", "20", "--weights", "equal", "-o", "s.csv", "--truth", "t.csv"]) == 0
    )
    assert main(["fit", "s.csv", "--truth", "t.csv", "-o", "e.graphml"]) == 0
    assert "recall 1.000" in capsys.readouterr().err


def test_demo(folder, capsys):
    assert main(["demo"]) == 0
    assert "F1" in capsys.readouterr().out and len(list(folder.glob("fermat_demo/*.png"))) == 2


@pytest.mark.slow
def test_a_pipe_with_no_needless_import(folder):
    command = [sys.executable, "-X", "importtime", "-m", "fermat_jax", "fit", "-"]
    done = subprocess.run(
        command, input=(folder / "x.csv").read_text(), capture_output=True, text=True
    )
    assert done.returncode == 0 and len(pairs(done.stdout)) == 5
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    needless = {"matplotlib", "networkx", "optax", "dask", "sklearn", "scipy.stats"}
    assert "jax" in imported and not imported & needless


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit nothing.csv", "nothing.csv: No such file"),
        ("fit nothing.csv -o nowhere/e.csv", "does not exist"),
        ("fit nothing.csv --plot g.bmp", "End the name in .png"),
        ("fit x.csv -o x.csv", "already an input"),
        ("fit x.csv -o .", "is a folder"),
        ("fit x.csv --bandwidth 3", "(0, 1]"),
        ("fit x.csv --metric discrete", "looks continuous"),
        ("fit x.csv --library-size", "--library-size is for counts"),
        ("mi x.csv --metric knn --factors 1", "or factors. Use --metric copula"),
        ("fit x.csv --covariates nothing", "None of the covariates"),
        ("fit x.csv --columns q,r", "None of the chosen columns"),
        ("fit x.csv --regulators lost.txt", "no such file"),
        ("fit x.csv --method conditional --alpha 0.1", "--alpha does not apply"),
        ("mi x.csv -o mi.xlsx", "End the name in .csv"),
        ("simulate -n 0", "n must be"),
        ("sweep x.csv", "not valid TOML"),
    ],
)
def test_a_mistake_gives_one_message(folder, capsys, command, message):
    assert main(command.split()) == 1
    out, err = capsys.readouterr()
    assert not out and err.count("\n") == 1 and message in err


@pytest.mark.parametrize(
    ("name", "edge"), [("penguins", {"Species", "Island"}), ("bfi", {"N1", "N2"})]
)
def test_surveys_need_no_flags(public_data, tmp_path, name, edge):
    output, picture = tmp_path / "edges.csv", tmp_path / "graph.png"
    source = public_data / "files" / f"{name}.csv"
    assert main(["fit", str(source), "-o", str(output), "--plot", str(picture)]) == 0
    edges = pd.read_csv(output)
    assert {edges.source[0], edges.target[0]} == edge
    assert not {"Individual ID", "Date Egg", "Comments"} & {*edges.source, *edges.target}
