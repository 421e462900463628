"""Files and frames as people keep them."""

import io
import json
import unicodedata

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import fermat_jax as fj
from fermat_jax.cli import main
from fermat_jax.tables import as_table


def read(text, **options):
    return fj.read_table(io.BytesIO(text.encode()), **options)


def series_matrix(*about):
    table = ['"ID_REF"\t"GSM1"\t"GSM2"', '"p1"\t1.5\t2.5', '"p2"\t3\t4']
    lines = ['!Series_title\t"t"', *about, "!series_matrix_table_begin", *table]
    return read("\n".join([*lines, "!series_matrix_table_end\n"]), annotations=True)


def test_a_characteristic_keeps_its_name_beside_geos_own_field():
    found = series_matrix(
        '!Sample_status\t"Public on Jan 01 2020"\t"Public on Jan 01 2020"',
        '!Sample_characteristics_ch1\t"status: case"\t"status: control"',
    )
    assert found.status.tolist() == ["case", "control"]
    assert found.Sample_status.str.startswith("Public").all()


def test_geo_keeps_every_value():
    found = series_matrix(
        '!Sample_characteristics_ch1\t"drug: a"\t"drug: b"',
        '!Sample_characteristics_ch1\t"drug: c"\t"site: gut"',
        '!Sample_characteristics_ch2\t"drug: d"\t"drug: e"',
        '!Sample_description\t"one\rtwo"\t"three"',
    )
    assert found.loc["GSM1", ["drug", "drug-1", "drug_ch2"]].tolist() == ["a", "c", "d"]
    assert found.description.tolist() == ["one two", "three"] and found.site["GSM2"] == "gut"


@pytest.mark.parametrize(
    ("name", "cells"),
    [("gene_name", "AB"), ("NCBI_tax_id", ["2", "2|12"]), ("Length", "78"), ("note", ["x", "NA"])],
)
def test_columns_that_describe_genes_are_set_aside(name, cells):
    text = f"gene\t{name}\ts1\ts2\ng1\t{cells[0]}\t1\t2\ng2\t{cells[1]}\t3\t4\n"
    with pytest.warns(fj.DataNote, match=f"Set aside '{name}'"):
        found = read(text, variables_in_rows=True)
    assert found.to_dict("index") == {"s1": {"g1": 1, "g2": 3}, "s2": {"g1": 2, "g2": 4}}


def test_an_error_counts_the_columns_that_are_set_aside():
    text = "gene,name,s1,s2,s3\ng1,A,1,2,3\ng2,B,4,x,6\n"
    with pytest.raises(ValueError, match="line 3, column 4"):
        read(text, variables_in_rows=True)


def test_extra_attributes_of_feature_counts():
    header = "Geneid\tChr\tStart\tEnd\tStrand\tLength\tlevel\ttag\ta.bam\tb.bam\n"
    with pytest.warns(fj.DataNote, match="Set aside 'level'"):
        found = read(header + "g1\t1\t1\t9\t+\t9\t2\tNA\t5\t6\ng2\t1\t1\t9\t+\t9\t1\tNA\t7\t8\n")
    assert found.g1.to_dict() == {"a.bam": 5, "b.bam": 6}


def test_unassigned_reads_and_higher_clades_are_set_aside():
    rows = ["k__A", "k__A|p__B", "k__A|p__B|c__C", "k__A|p__D", "__no_feature", "__ambiguous"]
    text = "name\ts1\ts2\n" + "".join(f"{row}\t1\t2\n" for row in rows)
    with pytest.warns(fj.DataNote) as caught:
        assert list(read(text, variables_in_rows=True)) == rows[2:4]
    assert "no gene" in str(caught[0].message) and "sum of others" in str(caught[1].message)


def test_the_null_of_gct():
    text = "#1.3\n1\t2\t0\t2\nid\ta\tb\ndose\t-666\t2\nsite\tgut\t-666\ng\t1\t-666\n"
    found = read(text, annotations=True)
    assert found.isna().to_numpy().tolist() == [[False, True, False], [False, False, True]]


@pytest.mark.parametrize("code", ["-99", -99, "-99.0", -99.0])
@pytest.mark.parametrize("suffix", ["csv", "parquet", "npy", "xlsx", "dta"])
def test_missing_codes_match_by_value(tmp_path, suffix, code):
    frame = pd.DataFrame({"a": [1.5, -99.0, 3.0, 2.0], "b": [-99, 5, 7, 5]})
    path = tmp_path / f"x.{suffix}"
    {
        "csv": lambda: frame.to_csv(path, index=False),
        "parquet": lambda: frame.to_parquet(path),
        "npy": lambda: np.save(path, frame),
        "xlsx": lambda: frame.to_excel(path, index=False),
        "dta": lambda: frame.to_stata(path, write_index=False),
    }[suffix]()
    found = as_table(fj.read_table(path, missing=[code])).values
    np.testing.assert_array_equal(found, frame.mask(frame == -99))


def test_a_qualtrics_export():
    ids = ",".join('"{""ImportId"":""QID%d""}"' % k for k in (1, 2))  # noqa: UP031
    with pytest.warns(fj.DataNote, match="Qualtrics"):
        found = read(f"Q1,Q2\nDo you agree?,How old?\n{ids}\nAgree,31\nAgree,45\nDisagree,50\n")
    assert found.Q2.tolist() == [31, 45, 50]


def test_ticked_boxes_are_no_decimal():
    text = 'a,b\n1,3\n"2,4",5\n3,4\n2,2\n'
    with pytest.raises(ValueError, match="'2,4' is not a number.*categorical"):
        read(text)
    assert read(text, categorical="a").a.tolist() == ["1", "2,4", "3", "2"]
    assert read('a,b\n"2,4","0,5"\n"3,1",2\n').a.tolist() == [2.4, 3.1]


@pytest.mark.parametrize("text", ["1,2", "0,5"])
def test_a_workbooks_numbers_need_no_guess(tmp_path, text):
    frame = pd.DataFrame({"a": [1.234, 2.501, 3.125], "b": [text, "x", "x"]})
    frame.to_excel(tmp_path / "x.xlsx", index=False)
    assert fj.read_table(tmp_path / "x.xlsx").a.tolist() == frame.a.tolist()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs `fit` on a frame, and gives its status, edges and messages."""
    monkeypatch.chdir(tmp_path)

    def run(frame, *flags, file="x.csv", index=False):
        if frame is not None:
            frame.to_csv(file, index=index)
        status = main(["fit", file, *flags])
        out, err = capsys.readouterr()
        return status, pd.read_csv(io.StringIO(out)) if out else None, err

    return run


def test_levels_that_end_in_a_word(run, chain):
    children = np.array(["0", "1", "2", "3", "4+"])[np.digitize(chain[:, 0], [-1, -0.3, 0.3, 1])]
    frame = pd.DataFrame({"y": chain[:, 1], "children": children})
    assert len(run(frame, "--categorical", "children")[1]) == 1
    assert fj.KITE(categorical="children").fit("x.csv").graph_.n_edges == 1


@pytest.mark.parametrize(
    ("usual", "odd"), [("FEMALE", "female"), ("Zürich", unicodedata.normalize("NFD", "Zürich"))]
)
def test_one_level_in_two_spellings(usual, odd):
    with pytest.warns(fj.DataNote, match="was taken as"):
        table = as_table(pd.DataFrame({"a": [usual] * 5 + [odd, "other"]}))
    assert set(table.levels[0]) == {usual, "other"}


def test_genotypes_keep_their_case():
    table = as_table(pd.DataFrame({"a": ["AA", "Aa", "aa"], "b": ["AABB", "aabb", "AaBb"]}))
    assert [len(levels) for levels in table.levels.values()] == [3, 3]


@pytest.mark.parametrize("form", ["%d %b %Y", "%B %d, %Y", "%d-%b-%y"])
def test_dates_in_words_are_set_aside(chain, form):
    days = pd.date_range("2008-11-13", periods=4).strftime(form)
    with pytest.warns(fj.DataNote, match="'day' as dates"):
        fj.mutual_information(pd.DataFrame(chain).assign(day=np.tile(days, 100)))


@pytest.mark.parametrize("levels", [("low", "high"), ("no", "Yes"), ("control", "case")])
def test_two_levels_have_their_natural_order(run, chain, levels):
    frame = pd.DataFrame({"y": chain[:, 0], "a": np.where(chain[:, 1] > 0, *levels[::-1])})
    _, edges, messages = run(frame)
    assert edges.spearman[0] > 0 and f"a = {levels[1]}" in messages
    assert fj.KITE().fit(frame).high_levels_ == {"a": levels[1]}


def test_an_arrow_tables_index_is_no_node(chain):
    frame = pd.DataFrame(chain, columns=list("abcdef")).query("a > -1")
    for one in (frame, frame.rename_axis("visit")):
        table = pytest.importorskip("pyarrow").Table.from_pandas(one)
        assert as_table(table).names == list("abcdef")


def test_lazy_anndata_with_covariates(tmp_path, chain):
    anndata = pytest.importorskip("anndata", minversion="0.12")
    pytest.importorskip("dask")
    about = pd.DataFrame({"batch": pd.Categorical(list("abcd") * 100)}).rename(index=str)
    (cells := anndata.AnnData(chain, about)).write(tmp_path / "x.h5ad")
    lazy = anndata.experimental.read_lazy(tmp_path / "x.h5ad")
    pd.testing.assert_frame_equal(
        *(fj.mutual_information(x, covariates="batch") for x in (lazy, cells))
    )


@pytest.mark.parametrize("version", [2, 3])
def test_cell_rangers_h5(tmp_path, rng, version):
    counts = sparse.csc_array(rng.poisson(1, (3, 7)))
    with pytest.importorskip("h5py").File(tmp_path / "x.h5", "w") as file:
        group = file.create_group("matrix" if version == 3 else "GRCh38")
        for name in ("data", "indices", "indptr", "shape"):
            group[name] = getattr(counts, name)
        group["barcodes"] = np.array(list("abcdefg"), "S")
        group["features/name" if version == 3 else "gene_names"] = np.array(list("ABC"), "S")
        if version == 3:
            group["features/feature_type"] = np.array(["Gene Expression"] * 2 + ["Other"], "S")
    found, kept = fj.read_table(tmp_path / "x.h5"), 5 - version
    assert list(found) == list("ABC"[:kept]) and list(found.index) == list("abcdefg")
    np.testing.assert_array_equal(found, counts.toarray().T[:, :kept])


@pytest.mark.parametrize("version", [114, 118])
def test_stata(tmp_path, version):
    frame = pd.DataFrame(
        {"x": [1.5, np.nan, 3], "site": pd.Categorical(list("abc")), "q": [1, 2, 9]}
    )
    path = tmp_path / "x.dta"
    frame.to_stata(path, write_index=False, version=version, value_labels={"q": {9: "refused"}})
    pd.testing.assert_frame_equal(fj.read_table(path), frame, check_dtype=False)
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(ValueError, match="no readable Stata file"):
        fj.read_table(path)


@pytest.mark.parametrize(
    ("text", "way_out"),
    [
        (json.dumps({"id": None, "format": "Biological Observation Matrix 1.0.0"}), "biom convert"),
        ("^DATABASE = GeoMiame\n!Database_name = GEO\n", "series matrix"),
        ("$FL2@(#) SPSS DATA FILE", "read_spss"),
        ('[{"a": 1}]', "read_json"),
    ],
)
def test_a_format_that_is_only_named_has_a_way_out(text, way_out):
    with pytest.raises(ValueError, match=way_out):
        read(text)


def test_yfinance():
    days = "".join(f"2024-01-0{k},{k}.5,{k}.25\n" for k in range(2, 6))
    found = read("Price,Close,Close\nTicker,AAPL,MSFT\nDate,,\n" + days)
    assert list(found) == ["Close AAPL", "Close MSFT"] and len(found) == 4


def test_metadata_is_joined_by_sample_name(run, rng, tmp_path):
    batch, names = rng.integers(3, size=120), [f"s{k}" for k in range(120)]
    x = pd.DataFrame(rng.normal(size=(120, 12)) + 2 * rng.normal(size=(3, 12))[batch], names)
    rows = [f"{name}\tb{k}\t{k}" for name, k in zip(names, batch, strict=True)][:0:-1]
    about = ["#SampleID\tbatch\tday", "#q2:types\tcategorical\tnumeric", *rows, "extra\tb0\t0"]
    (tmp_path / "about.tsv").write_text("\n".join(about))
    flags = "--metadata", "about.tsv", "--covariates", "batch"
    _, edges, messages = run(x.add_prefix("v"), *flags, index=True)
    assert len(edges) < 3 and "'s0' is in the table, but not in about.tsv" in messages
    assert "Left out 1 of 120" in messages
    status, _, messages = run(
        x.add_prefix("v").add_prefix("t", axis=0), *flags, "-o", "e.csv", index=True
    )
    assert status == 1 and "same sample names" in messages and not (tmp_path / "e.csv").exists()
    assert "choose among 'batch', 'day'" in run(None, *flags[:2])[2]


def test_differences_of_a_series(run, chain):
    prices = pd.DataFrame(100 + chain.cumsum(0), columns=list("abcdef"))
    assert "--lags 3, or --difference" in run(prices)[2]
    _, edges, messages = run(prices, "--difference")
    expected = fj.KITE().fit(prices.diff()[1:]).graph_
    assert edges.weight.tolist() == pytest.approx(expected.weights) and "warning" not in messages


def test_mistakes_point_to_the_right_flag(run, chain):
    frame = pd.DataFrame(chain).add_prefix("v")
    assert "use --alpha" in run(frame, "--fdr", "0.1")[2]
    assert "variable, group" in run(frame, "--groups", "Sex", "--plot", "x.html")[2]


def test_a_depth_of_values_that_are_no_counts_points_to_the_layer(run, chain):
    counts = np.floor(np.exp(chain))
    pytest.importorskip("anndata").AnnData(chain, layers={"counts": counts}).write("x.h5ad")
    message = run(None, "--library-size", file="x.h5ad")[2]
    assert "--layer" in message and "'counts'" in message
