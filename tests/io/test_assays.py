"""The field's own files, written here as their tools write them."""

import gzip
import io
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import fermat_jax as fj
from fermat_jax.cli import main

COUNTS = pd.DataFrame(
    np.random.default_rng(0).poisson(3, (8, 4)),
    [f"s{k}" for k in range(8)],
    ["007", "NA", "MT-ND1", "größe"],
)
SAMPLES = "\t".join(COUNTS.index)


def body(before="", after="", table=COUNTS):
    rows = ((name, "\t".join(map(str, column))) for name, column in table.items())
    return "".join(f"{name}\t{before}{values}{after}\n" for name, values in rows)


def geo(table=COUNTS):
    tissues = "\t".join(['"tissue: iris"', '"tissue: retina"'] * 4)
    ages = "\t".join(f'"age: {k}"' for k in range(8))
    return (
        f'!Series_title\t"Eyes, 5" wide"\n\n!Sample_characteristics_ch1\t{tissues}\n'
        f"!Sample_characteristics_ch1\t{ages}\n!series_matrix_table_begin\n"
        f'"ID_REF"\t{SAMPLES}\n{body(table=table)}!series_matrix_table_end\n'
    )


TEXTS = {
    "geo": geo(),
    "gct 1.2": f"#1.2\n4\t8\t\t\nName\tDescription\t{SAMPLES}\n" + body("na\t"),
    "gct 1.3": f"#1.3\n4\t8\t2\t1\nid\tsymbol\tlength\t{SAMPLES}\nbatch\tna\tna"
    + "\ta\tb" * 4
    + "\n"
    + body("X\t12\t"),
    "featureCounts": '# Program:featureCounts v2; Command:"featureCounts" "-a"\n'
    + f"Geneid\tChr\tStart\tEnd\tStrand\tLength\t{SAMPLES}\n"
    + body("1;1\t5;9\t7;20\t+;+\t15\t"),
    "extra attributes": f"Geneid\tChr\tStart\tEnd\tStrand\tLength\tgene_name\t{SAMPLES}\n"
    + body("1\t5\t7\t-\t3\tabc\t"),
    "qiime": f"# QIIME v1.3.0 OTU table\n#OTU ID\t{SAMPLES}\tConsensus Lineage\n"
    + body(after="\tRoot; k__Bacteria"),
    "biom": f"# Constructed from biom file\n#OTU ID\t{SAMPLES}\n" + body(),
}


def read(text, **options):
    return fj.read_table(io.BytesIO(text.encode() if isinstance(text, str) else text), **options)


def assert_counts(frame, expected=COUNTS):
    assert (list(frame.index), list(frame)) == (list(expected.index), list(expected))
    np.testing.assert_array_equal(frame.to_numpy(float), expected)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", TEXTS.values(), ids=TEXTS)
def test_text_formats_need_no_flags(text):
    for form in (text, gzip.compress(text.encode()), "\ufeff" + text.replace("\n", "\r\n")):
        assert_counts(read(form))
    assert_counts(read(text, variables_in_rows=True))


@pytest.mark.parametrize("name", ["gct 1.2", "gct 1.3", "extra attributes", "biom"])
def test_after_a_spreadsheet_has_saved_them(name):
    for separator in ",;":
        assert_counts(read("Run 12\n" + TEXTS[name].replace("\t", separator)))
    if "gct" not in name:
        last = TEXTS[name].splitlines()[-1].replace("größe", "Total")
        with pytest.warns(fj.DataNote, match="Total"):
            assert_counts(read(TEXTS[name] + last))


def test_facts_about_samples_are_there_when_asked_for():
    frame = read(geo(), annotations=True)
    assert frame.tissue.tolist() == ["iris", "retina"] * 4 and frame.age.tolist() == [*range(8)]
    assert read(TEXTS["gct 1.3"], annotations="batch").batch.tolist() == ["a", "b"] * 4
    with pytest.raises(ValueError, match="'sex' is neither.*tissue"):
        read(geo(), annotations="sex")


def test_repeated_symbols_become_distinct():
    with pytest.warns(fj.DataNote, match="made distinct.*'A'"):
        frame = read(geo(COUNTS.set_axis(["A", "A", "A-1", "A"], axis=1)))
    assert_counts(frame, COUNTS.set_axis(["A", "A-2", "A-1", "A-3"], axis=1))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (geo().rpartition("!series_matrix_table_end")[0], "cut short"),
        (geo(COUNTS[[]]), "supplementary"),
        (TEXTS["gct 1.2"].replace("4\t8", "5\t8", 1), "declares 5 rows"),
        (TEXTS["biom"] + "odd\t1\t2\n", "line 7"),
        (TEXTS["featureCounts"].replace("15\t", "15\tx", 1), "line 3"),
    ],
    ids=["cut", "no values", "sizes", "ragged", "word"],
)
def test_faults_are_named(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


PIECES = st.sampled_from(
    [b"", b"\t", b"\n", b'"', b"#", b"!", b"x", b"-1", b"9" * 12, b"\0", b"\xff"]
)
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 30), PIECES), min_size=1, max_size=4)


def mangled(content, edits):
    for place, length, piece in edits:
        start = int(place * len(content))
        content = content[:start] + piece + content[start + length :]
    return content


def table_or_clear_error(source):
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            frame = fj.read_table(source, annotations=False)
    except ValueError as error:
        assert len(str(error).split()) > 4 and str(error).endswith((".", "?")), error
    else:
        assert isinstance(frame, pd.DataFrame)


@settings(max_examples=400)
@given(st.sampled_from(list(TEXTS.values())), EDITS)
def test_a_mangled_file_gives_a_table_or_a_clear_error(text, edits):
    table_or_clear_error(io.BytesIO(mangled(text.encode(), edits)))


def tenx_files(kinds=("Gene Expression",) * 4):
    entries = sparse.coo_array(COUNTS.T)
    lines = zip(entries.row + 1, entries.col + 1, entries.data, strict=True)
    features = zip(COUNTS, kinds, strict=True)
    return {
        "matrix.mtx": f"%%MatrixMarket matrix coordinate integer general\n%\n4 8 {entries.nnz}\n"
        + "".join(f"{i} {j} {value}\n" for i, j, value in lines),
        "features.tsv": "".join(f"ENS{name}\t{name}\t{kind}\n" for name, kind in features),
        "barcodes.tsv": "\n".join(COUNTS.index) + "\n",
    }


def test_10x_folders(tmp_path):
    for name, text in tenx_files().items():
        (tmp_path / f"GSM1_{name}.gz").write_bytes(gzip.compress(text.encode()))
    for source in (tmp_path, tmp_path / "GSM1_matrix.mtx.gz"):
        assert_counts(frame := fj.read_table(source))
        assert frame.sparse.density == (COUNTS > 0).mean(axis=None)
    (tmp_path / "GSM1_barcodes.tsv.gz").unlink()
    with pytest.raises(ValueError, match="GSM1_barcodes.tsv is missing"):
        fj.read_table(tmp_path)


def test_10x_features_of_other_types_are_a_layer(tmp_path):
    for name, text in tenx_files(["Gene Expression"] * 3 + ["Antibody Capture"]).items():
        (tmp_path / name).write_text(text, "utf-8")
    with pytest.warns(fj.DataNote, match="Antibody Capture"):
        assert_counts(fj.read_table(tmp_path), COUNTS.iloc[:, :3])
    assert_counts(fj.read_table(tmp_path, layer="Antibody Capture"), COUNTS.iloc[:, 3:])


@settings(max_examples=200)
@given(st.sampled_from(list(tenx_files())), EDITS)
def test_a_mangled_10x_folder_gives_a_table_or_a_clear_error(tmp_path_factory, chosen, edits):
    (folder := tmp_path_factory.getbasetemp() / "10x").mkdir(exist_ok=True)
    for name, text in tenx_files().items():
        (folder / name).write_bytes(mangled(text.encode(), edits if name == chosen else []))
    table_or_clear_error(folder)


def test_h5ad(tmp_path, monkeypatch):
    anndata = pytest.importorskip("anndata")
    obs, var = (
        pd.DataFrame({"batch": ["a", "b"] * 4}, COUNTS.index),
        pd.DataFrame(index=COUNTS.columns),
    )
    layers = {"counts": sparse.csr_matrix(COUNTS)}
    with pd.option_context("future.infer_string", False):
        obs, var = (part.set_axis(part.index.astype(object)).astype(object) for part in (obs, var))
        anndata.AnnData(np.sqrt(COUNTS.values), obs, var, layers=layers).write(
            path := tmp_path / "x"
        )
    assert_counts(fj.read_table(path), np.sqrt(COUNTS))
    assert_counts(frame := fj.read_table(path, layer="counts"))
    assert frame.sparse.density < 1
    assert list(fj.read_table(path, annotations=True).batch) == list(obs.batch)
    with pytest.raises(ValueError, match="no layer 'raw'.*'counts'"):
        fj.read_table(path, layer="raw")
    with pytest.raises(ValueError, match="no readable .h5ad"):
        read(path.read_bytes()[:2000])
    monkeypatch.setitem(sys.modules, "anndata", None)
    with pytest.raises(ImportError, match=r"\[anndata\]"):
        fj.read_table(path)


def test_the_command_takes_covariates_from_a_file_and_explains_an_empty_graph(tmp_path, capsys):
    (path := tmp_path / "series.txt").write_text(geo(), "utf-8")
    assert main(["fit", str(path), "--covariates", "tissue"]) == 0
    said = capsys.readouterr().err
    assert "4 nodes" in said and "in 8 rows, none of the 6 pairs" in said and "--prune" in said


@pytest.mark.filterwarnings("ignore::fermat_jax.DataWarning", "ignore::fermat_jax.DataNote")
@pytest.mark.parametrize(
    ("name", "shape"),
    {
        "geo_series_matrix.txt.gz": (12, 200),
        "golub.gct": (38, 200),
        "featurecounts.txt": (9, 200),
        "otu_table.txt.gz": (28, 500),
        "bfi.csv": (2800, 28),
        "penguins.csv": (344, 17),
        "10x": (1107, 507),
        "pbmc.h5ad": (700, 765),
    }.items(),
)
def test_public_files(public_data, name, shape):
    if name.endswith(".h5ad"):
        pytest.importorskip("anndata")
    frame = fj.read_table(public_data / "files" / name)
    assert frame.shape == shape and frame.columns.is_unique
