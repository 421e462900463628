"""Names on the command line and in its small files, and how messages show them."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fermat_jax as fj
from fermat_jax.cli import main
from fermat_jax.cli.messages import with_flags
from fermat_jax.cli.side_files import read_groups, read_knowledge, read_truth

NAMES = ["alpha", "beta", "gamma", "target"]
ARCS = [["alpha", "beta"], ["gamma", "beta"], ["gamma", "target"]]


@pytest.fixture
def table(chain, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame(chain, columns=list("abcdef"))
    frame.assign(batch=np.where(np.arange(400) % 2, "a", "b")).to_csv("x.csv", index=False)


def printed(capsys, *arguments):
    assert main([*arguments, "x.csv", "-q"]) == 0
    return capsys.readouterr().out


@pytest.mark.parametrize("content", [b"e\nf\n", b"\x00\xff\x00", None], ids=repr)
def test_a_column_comes_before_a_file_or_folder_of_its_name(table, capsys, content):
    command = "fit", "--regulators", "a", "--covariates", "batch", "--categorical", "batch"
    expected = printed(capsys, *command)
    for path in map(Path, ("a", "batch")):
        path.mkdir() if content is None else path.write_bytes(content)
    assert printed(capsys, *command) == expected and "\na,b," in expected


def test_a_file_of_names_is_still_read(table, capsys):
    Path("some").write_text("e\nf\n")
    edges = printed(capsys, "fit", "--columns", "some").splitlines()[1:]
    assert [edge[:4] for edge in edges] == ["e,f,"]


@pytest.mark.parametrize("first", ["a,bb", "aa,b", "A,B"])
def test_a_slip_in_the_first_true_edge_is_an_error(table, capsys, first):
    Path("truth.csv").write_text(f"{first}\nb,c\n")
    assert main(["fit", "x.csv", "--truth", "truth.csv"]) == 1
    assert "is in the true graph but is not a variable" in capsys.readouterr().err


def matrix():
    adjacency = pd.DataFrame(0, NAMES, NAMES)
    for cause, effect in ARCS:
        adjacency.loc[cause, effect] = 1
    return adjacency


TRUTHS = {
    "a list": pd.DataFrame(ARCS).to_csv(index=False, header=False),
    "our header": pd.DataFrame(ARCS).to_csv(index=False, header=["source", "target"]),
    "another header": pd.DataFrame(ARCS).to_csv(index=False, header=["TF", "Gene"]),
    "effects first": pd.DataFrame(ARCS)[[1, 0]].to_csv(index=False, header=["Effect", "Cause"]),
    "with weights": pd.DataFrame(ARCS).assign(w=1).to_csv(index=False, header=False),
    "a matrix": matrix().to_csv(),
    "without row labels": matrix().to_csv(index=False),
    "with row numbers": matrix().reset_index(drop=True).to_csv(),
    "bare": matrix().to_csv(index=False, header=False),
    "in another order": matrix().iloc[::-1, [1, 0, 3, 2]].to_csv(),
    "from R": matrix().astype(bool).to_csv(sep="\t", index_label=False),
    "weighted": (-0.5 * matrix()).to_csv(),
}


@pytest.mark.parametrize("form", TRUTHS)
def test_a_true_graph_in_any_form(tmp_path, form):
    (tmp_path / "truth").write_text(TRUTHS[form])
    assert sorted(read_truth(str(tmp_path / "truth"), NAMES).to_numpy().tolist()) == ARCS


@pytest.mark.parametrize("header", ["", "variable,group\n"])
def test_a_slip_in_the_first_group_is_no_header(tmp_path, header):
    (tmp_path / "groups").write_text(f"{header}alpah,one\nbeta,two\n")
    assert read_groups(str(tmp_path / "groups"), NAMES) == {"alpah": "one", "beta": "two"}


@pytest.mark.parametrize("name", ["library_size", "memory_limit", "most_variable", "by=x"])
def test_a_message_calls_a_column_by_its_own_name(name):
    message = f"data/{name}.csv: a row's {name!r} is constant. Use library_size=True or by=."
    flags = "Use --library-size or --by."
    assert with_flags(message) == f"data/{name}.csv: a row's {name!r} is constant. {flags}"


def test_a_column_called_library_size(table, capsys):
    pd.read_csv("x.csv").assign(library_size=1).to_csv("x.csv", index=False)
    assert main(["fit", "x.csv", "-q"]) == 0
    assert "'library_size'" in capsys.readouterr().err


def test_a_sweep_on_a_full_disk_names_its_file(tmp_path, monkeypatch, capsys):
    def fail_on_the_rows(descriptor):
        if os.fstat(descriptor).st_ino == (tmp_path / "out/results.jsonl").stat().st_ino:
            raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "study.toml").write_text("n = 100\nd = 20\nseeds = 1")
    monkeypatch.setattr(os, "fsync", fail_on_the_rows)
    assert main(["sweep", str(tmp_path / "study.toml"), "-o", str(tmp_path / "out")]) == 1
    assert "results.jsonl: No space left on device" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal")
def test_a_command_that_is_told_to_end_leaves_nothing(table):
    code = (
        "import os, signal, sys; from fermat_jax.cli import main;"
        "os.replace = os.rename = lambda *_: signal.raise_signal(signal.SIGTERM);"
        "sys.exit(main(['fit', 'x.csv', '-o', 'edges.csv']))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 128 + signal.SIGTERM
    assert os.listdir() == ["x.csv"]


@pytest.mark.parametrize("content", ["", "kind,source,target\n", "# root,a\n"])
def test_a_file_without_knowledge_is_an_error(table, capsys, content):
    Path("known.csv").write_text(content)
    assert main(["fit", "x.csv", "--knowledge", "known.csv"]) == 1
    assert "known.csv holds no knowledge" in capsys.readouterr().err


def test_the_description_names_the_layer_that_the_command_read(chain, tmp_path, monkeypatch):
    anndata = pytest.importorskip("anndata")
    monkeypatch.chdir(tmp_path)
    anndata.AnnData(0 * chain, layers={"own": chain}).write_h5ad("x.h5ad")
    assert main(["fit", "x.h5ad", "--layer", "own", "-o", "g.graphml"]) == 0
    graph = fj.read_graph("g.graphml")
    assert graph.n_edges == 5 and "from the layer 'own'" in graph.description


def test_knowledge_finds_a_column_in_another_case_or_spacing(tmp_path):
    (path := tmp_path / "known.csv").write_text("required,DOSE,body\xa0mass\nroot,p53\n", "utf-8")
    known = read_knowledge(str(path), [], ["dose", "body mass", "P53", "p53"])
    assert known.required == [("dose", "body mass")] and known.roots == ["p53"]


def test_metadata_may_have_its_heading_in_another_case(table, capsys):
    frame = pd.read_csv("x.csv")
    expected = printed(capsys, "fit", "--covariates", "batch")
    frame.pop("batch").rename("BATCH").to_csv("facts.csv", index=False)
    frame.to_csv("x.csv", index=False)
    edges = printed(capsys, "fit", "--covariates", "batch", "--metadata", "facts.csv")
    assert [row[:4] for row in edges.splitlines()] == [row[:4] for row in expected.splitlines()]
