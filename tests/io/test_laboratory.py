"""Files from instruments, loggers and sample sheets."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

import fermat_jax as fj
from fermat_jax.tables import as_table

pytestmark = pytest.mark.filterwarnings(
    "ignore::fermat_jax.DataWarning", "ignore::fermat_jax.DataNote"
)


def read(*lines, **options):
    return fj.read_table(io.StringIO("\n".join(lines) + "\n"), **options)


@pytest.mark.parametrize("in_rows", [None, True])
def test_mzmine(in_rows):
    with pytest.warns(fj.DataNote, match="Set aside 'row m/z', 'row retention time'"):
        found = read(
            "row ID,row m/z,row retention time,a.mzML Peak area,b.mzML Peak area,",
            "1,101.5,0.52,10.5,20.5,",
            "7,230.1,3.75,30.5,40.5,",
            variables_in_rows=in_rows,
        )
    assert found.to_dict("list") == {"1": [10.5, 20.5], "7": [30.5, 40.5]}


@pytest.mark.parametrize("in_rows", [None, True])
@pytest.mark.parametrize(
    "first", ["Protein IDs\tMajority protein IDs", "Protein.Group\tGene names"]
)
def test_maxquant(first, in_rows):
    each = [f"{kind} s{k}" for kind in ("Peptides", "Intensity", "LFQ intensity") for k in (1, 2)]
    lines = [
        "\t".join([first, "Score", *each, "Reverse", "id", "Peptide IDs"]),
        "P1;P2\tP1\t31.5\t3\t4\t100\t200\t110\t210\t\t0\t1;2;3",
        "P3\tP3\t8.25\t1\t2\t300\t400\t310\t410\t\t1\t4",
        "REV__P4\tREV__P4\t2.5\t1\t1\t5\t6\t7\t8\t+\t2\t5",
    ]
    if in_rows is None and "Gene" in first:
        with pytest.raises(ValueError, match="--variables-in-rows"):
            read(*lines)
        return
    found = read(*lines, variables_in_rows=in_rows)
    assert list(found.index) == each[-2:]
    assert found.to_dict("list") == {"P1;P2": [110, 210], "P3": [310, 410]}


@pytest.mark.parametrize("suffix", ["csv", "parquet", "dta"])
def test_facts_about_peaks_are_no_samples_in_any_format(tmp_path, suffix):
    peaks = {"peak": ["p1", "p2", "p3"], "mz": [1.5, 2, 3], "rt": [4.5, 5, 6], "s1": [7.5, 8, 9]}
    frame, path = pd.DataFrame(peaks).assign(s2=0.5, adduct="M+H"), tmp_path / f"x.{suffix}"
    if suffix == "dta":
        frame.to_stata(path, write_index=False)
    else:
        getattr(frame, f"to_{suffix}")(path, index=False)
    assert fj.read_table(path, variables_in_rows=True).p1.to_dict() == {"s1": 7.5, "s2": 0.5}


@pytest.mark.parametrize(
    "top",
    [
        ["time,T,RH", "s,degC,%"],
        ["time,T,RH", ",[°C],"],
        ['"TOA5","station"', "time,T,RH", "TS,Deg C,%", ",Avg,Smp"],
    ],
)
def test_units_below_the_header(top):
    body = [f"2024-01-0{k},{k}.5,{k}0" for k in range(1, 8)]
    with pytest.warns(fj.DataNote, match="as the units of the columns"):
        found = read(*top, *body)
    pd.testing.assert_frame_equal(found, read("time,T,RH", *body))


def test_a_first_row_below_all_limits_is_data():
    found = read(",a,b", "s0,<LOD,<LOD", *(f"s{k},{k}.5,{k}.25" for k in range(1, 8)))
    assert found.shape == (8, 2) and list(found.idxmin()) == ["s0", "s0"]


@pytest.fixture
def frame(chain):
    return pd.DataFrame(chain, columns=list("abcdef"))


@pytest.mark.parametrize("kind", ["frame", "array", "file", "blanks", "zeros", "ragged"])
def test_a_matrix_of_pairs_is_no_table(frame, tmp_path, kind):
    matrix, path, below = frame.corr(), tmp_path / "x.csv", np.tri(6, dtype=bool)
    {"blanks": matrix.where(below), "zeros": matrix * below}.get(kind, matrix).to_csv(path)
    if kind == "ragged":
        path.write_text("\n".join("\t".join(map(str, matrix.iloc[k, : k + 1])) for k in range(6)))
    for fit in (fj.KITE().fit, fj.mutual_information):
        with pytest.raises(ValueError, match=r"matrix of pairs.*fj.mtg\(1 - abs"):
            fit({"frame": matrix, "array": matrix.to_numpy()}.get(kind, path))
    assert fj.mtg(1 - abs(matrix)).n_edges == 5


@pytest.mark.parametrize("more", [{}, {"unit": "ng", "plate": np.arange(2400) % 2}])
def test_a_long_table_is_told_how_to_become_wide(frame, rng, more):
    wide = frame.rename("s{}".format).rename_axis("sample")
    long = wide.reset_index().melt("sample", var_name="assay").assign(**more)
    advice = r"pivot\(index='sample', columns='assay', values='value'\)"
    with pytest.raises(ValueError, match=advice):
        fj.KITE().fit(long.sample(frac=0.9, random_state=rng))
    assert "assay" in fj.KITE(categorical="assay").fit(long).graph_.names


def test_a_panel_is_no_long_table(frame):
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = fj.KITE().fit(frame.assign(firm=np.arange(400) // 4, season=list("abcd") * 100))
    assert model.graph_.n_edges >= 5
    assert not any("long table" in str(one.message) for one in caught)


def test_annotations_called_barcodes(tmp_path, chain):
    about = pd.DataFrame({"barcodes": [f"AC{k}" for k in range(400)]}).rename(index=str)
    pytest.importorskip("anndata").AnnData(chain, about).write(tmp_path / "x.h5ad")
    np.testing.assert_array_equal(fj.read_table(tmp_path / "x.h5ad"), chain)


@pytest.mark.parametrize("corner", ["#SampleID", "#Sample ID"])
def test_qiime_metadata_of_text_alone(corner):
    found = read("# A note", f"{corner}\tsite\tsex", "#Remark\tx\ty", "s1\tgut\tf", "s2\tskin")
    assert found.site.to_dict() == {"s1": "gut", "s2": "skin"} and found.sex.isna().sum() == 1


def test_qiime_declarations():
    found = read(
        "sample-id\trun\tregion\tage\tnote",
        "#q2:types\tcategorical\tcategorical\tnumeric\t",
        "#q2:missing\t\tINSDC:missing\tINSDC:missing\t",
        "007\t1\tNA\t30\t5",
        "008\t2\tEU\tnot collected\t6",
        "009\t3\tmissing\t41.5\tmissing",
    )
    assert list(found.index) == ["007", "008", "009"] and list(found.note) == ["5", "6", "missing"]
    assert as_table(found[["run"]]).unordered == {0} and list(found.region.dropna()) == ["NA", "EU"]
    np.testing.assert_array_equal(found.age, [30, np.nan, 41.5])


def test_stata_labels_that_repeat_or_are_missing(tmp_path):
    codes = pd.DataFrame({"a": [1, 2, 3, 1], "b": [1, -9, 2, 1], "c": [1, 2, -9, 2]})
    labels = {
        "a": {1: "yes", 2: "other", 3: "other"},
        "b": {-9: "refused", 1: "north", 2: "south"},
        "c": {1: "left", 2: "right"},
    }
    codes.to_stata(path := tmp_path / "x.dta", write_index=False, value_labels=labels)
    assert fj.read_table(path).b.tolist() == ["north", "refused", "south", "north"]
    assert fj.read_table(path, missing=[-9]).astype(object).fillna("?").to_dict("list") == {
        "a": ["yes", "other", "other", "yes"],
        "b": ["north", "?", "south", "north"],
        "c": ["left", "right", "?", "right"],
    }
