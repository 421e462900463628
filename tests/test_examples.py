"""What users are shown must run: notebooks, docs, docstrings, scripts and installs."""

import ast
import doctest
import importlib.util
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import pytest

import fermat_jax as fj
from fermat_jax.cli import main

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.stem)
def test_notebooks(path, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.setenv("FERMAT_JAX_SMALL", "1")
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, 4)
    if "import scanpy" in path.read_text("utf-8") and not importlib.util.find_spec("scanpy"):
        pytest.skip("needs the examples extra")

    def pictures():
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        return sum("image/png" in output.get("data", {}) for output in outputs)

    stored = pictures()
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    assert pictures() == stored > 0


@pytest.mark.parametrize(
    ("source", "file", "wanted"),
    [
        ("https://example.com/f.git", "", "fermat-jax[plot] @ git+https://example.com/f.git"),
        ("", "fermat_jax-0.4.0-py3-none-any.whl", "HERE/fermat_jax-0.4.0-py3-none-any.whl[plot]"),
        ("", "fermat_jax/pyproject.toml", "HERE/fermat_jax[plot]"),
        ("", "", None),
    ],
)
def test_the_install_cell(tmp_path, monkeypatch, capsys, source, file, wanted):
    notebooks = (json.loads(path.read_text("utf-8")) for path in ROOT.glob("notebooks/*.ipynb"))
    (cell,) = {"".join(one["cells"][1]["source"]).removesuffix(" scanpy") for one in notebooks}
    (here := tmp_path / "content" / "fermat_jax").mkdir(parents=True)
    (here.parent / (file or "other.txt")).touch()
    monkeypatch.chdir(here.parent)
    monkeypatch.setattr("importlib.metadata.distributions", lambda name: [])
    scope = {"asked": []}
    cell = cell.replace('SOURCE = ""', f"SOURCE = {source!r}")
    exec(cell.replace('%pip install -q "{wanted}"', "asked.append(wanted)"), scope)
    assert scope["asked"] == ([wanted.replace("HERE", str(here.parent))] if wanted else [])
    assert capsys.readouterr().out.count("\n") == (wanted is None)


@pytest.mark.parametrize("path", PAGES, ids=lambda p: p.stem)
@jax.numpy_dtype_promotion("standard")
@jax.numpy_rank_promotion("allow")
def test_pages(path, tmp_path, monkeypatch):
    """Each page's Python and fermat-jax commands run in order, and its links lead somewhere."""
    text, scope = path.read_text(encoding="utf-8"), {}
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (path.parent / link).exists(), link
    monkeypatch.chdir(tmp_path)
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, scope)
        elif language == "toml":
            Path("study.toml").write_text(code)
        elif language == "sh":
            for line in re.findall(r"^fermat-jax (.*)", code, re.MULTILINE):
                assert main(shlex.split(line, comments=True)) == 0, line


def test_docstrings():
    """Doctest's own search would pass over the classes that take the package's name."""
    for path in ROOT.glob("fermat_jax/**/*.py"):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            is_documented = isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef)
            if is_documented and ">>>" in (text := ast.get_docstring(node) or ""):
                scope = dict(vars(importlib.import_module(name)))
                example = doctest.DocTestParser().get_doctest(text, scope, name, str(path), 0)
                result = doctest.DocTestRunner().run(example)
                assert result.attempted and not result.failed, name


def test_the_papers_script_draws_and_tabulates(tmp_path):
    code = (
        "from scripts.studies import paper; import pandas as pd, pathlib;"
        "fit = paper.replicate('hub', 'gaussian', 0, 10);"
        "fits = {(p, k): fit for p in paper.PATTERNS for k in paper.DISTRIBUTIONS};"
        f"paper.draw_likelihoods(fits, pathlib.Path({str(tmp_path / 'f.png')!r}));"
        "print(paper.tables(pd.DataFrame(paper.score('hub', 'gaussian', 0, 10) * 2)))"
    )
    assert "refit GLASSO" in run(sys.executable, "-c", code, cwd=ROOT)
    assert (tmp_path / "f.png").exists()


def test_the_study_of_planted_edges_runs():
    assert "Real" in run(sys.executable, "-m", "scripts.studies.planted", "--seeds", 1, cwd=ROOT)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installs_and_runs_outside_the_checkout(source, tmp_path):
    if importlib.util.find_spec("pip") is None or (source == "git" and not shutil.which("git")):
        pytest.skip("needs pip and git")
    copy, site, pip = tmp_path / "copy", tmp_path / "site", [sys.executable, "-m", "pip"]
    shutil.copytree(ROOT / "fermat_jax", copy / "fermat_jax")
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    if source == "wheel":
        run(*pip, "wheel", "--no-deps", "-w", tmp_path, copy)
        (package,) = tmp_path.glob("*.whl")
    else:
        git = ["git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.com"]
        for command in (["init"], ["add", "."], ["commit", "-m", "Test"]):
            run(*git, *command)
        package = f"git+{copy.as_uri()}"
    run(*pip, "install", "--no-deps", "--target", site, package)
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    fit = "ConditionalKITE().fit([[k, k + k % 7] for k in range(30)]).graph_"
    code = f"from fermat_jax import *; g = {fit}; g.save('g.html'); print(g, plot.__file__)"
    printed = run(sys.executable, "-c", code, **outside)
    assert "1 edges" in printed and str(site) in printed
    assert fj.__version__ in run(site / "bin" / "fermat-jax", "--version", **outside)
