"""Files that are easily misread: ambiguous marks, preambles, and what assays put beside samples."""

import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest
from xopen import xopen

import fermat_jax as fj
from fermat_jax.cli import main
from fermat_jax.io.metadata import with_metadata
from fermat_jax.io.reader import read_file, read_rows
from fermat_jax.tables import as_table
from fermat_jax.tables.foreign import as_annotated

pytestmark = pytest.mark.filterwarnings(
    "ignore::fermat_jax.DataWarning", "ignore::fermat_jax.DataNote"
)
VALUES = np.random.default_rng(0).normal(size=(8, 8)).round(4)


def read(*lines, **options):
    return fj.read_table(io.StringIO("\n".join(lines) + "\n"), **options)


def rows_of(values, separator=","):
    return [separator.join(map(str, row)) for row in values]


def whole_numbers(separator, *odd_rows):
    """A header and 250 rows, among which each (place, cells) is put."""
    rows = [[str(k % 7 + 2), str(k % 5)] for k in range(250)]
    for place, cells in odd_rows:
        rows.insert(place, cells)
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([["a", "b"], *rows])
    return text.getvalue()


@pytest.mark.parametrize("place", [0, 100, 250])
@pytest.mark.parametrize("separator", ";\t,| ")
def test_a_lone_ambiguous_number_is_refused_wherever_it_stands(separator, place):
    text = whole_numbers(separator, (place, ["2,125", "3"]))
    with pytest.raises(ValueError, match="'2,125' could have a decimal mark.*--decimal"):
        read(text)
    assert read(text, decimal=",").a[place] == 2.125 and read(text, decimal=".").a[place] == 2125


@pytest.mark.parametrize(("ambiguous", "clear"), [(0, 251), (250, 0), (250, 251)])
@pytest.mark.parametrize("separator", ";\t,")
def test_a_decimal_comma_anywhere_settles_it(separator, ambiguous, clear):
    text = whole_numbers(separator, (ambiguous, ["2,125", "3"]), (clear, ["4", "0,5"]))
    found = read(text)
    assert 2.125 in found.a.tolist() and found.b[clear] == 0.5 and len(found) == 252


@pytest.mark.parametrize("place", [0, 250])
@pytest.mark.parametrize(
    ("separator", "cells"), [(";", ["2,125", "0.5"]), (";", ["2.125", "3"]), ("\t", ["2,125", "3"])]
)
def test_other_doubtful_marks_are_refused(separator, cells, place):
    with pytest.raises(ValueError, match="could have a decimal mark"):
        read(whole_numbers(separator, (place, cells)))


def test_thousands_are_told_unless_their_column_shows_them():
    with pytest.warns(fj.DataWarning, match="Read '2,125' as 2125"):
        assert read("a,b", '"2,125",0.5', "7,1.5").a.tolist() == [2125, 7]
    assert read("a;b", "2.125;1", "1.300,5;2").a.tolist() == [2125, 1300.5]
    with pytest.raises(ValueError, match="could have a decimal mark"):
        read("a\tb", "2,125\t1", "2.25\t2")


@pytest.mark.parametrize("padded", [False, True])
@pytest.mark.parametrize("key", ["Key {}:", "Setting {}"])
@pytest.mark.parametrize("width", [3, 4, 8])
def test_keys_and_values_above_the_header(width, key, padded):
    end = "," * (width - 2) if padded else ""
    preamble = [f"{key.format(k)},{['on', '5', '2.5'][k % 3]}{end}" for k in range(12)]
    names = list("abcdefgh"[:width])
    with pytest.warns(fj.DataNote, match="Skipped the title.* and 9 more"):
        found = read(*preamble, ",".join(names), *rows_of(VALUES[:, :width]))
    pd.testing.assert_frame_equal(found, pd.DataFrame(VALUES[:, :width], columns=names))


def test_keys_above_two_columns_and_a_header_that_only_looks_like_one():
    body = rows_of(VALUES[:, :2])
    assert list(read("Site:,north", "Gain:,5", "a,b", *body)) == ["a", "b"]
    assert list(read("Dose:,Effect:", *body)) == ["Dose:", "Effect:"]
    assert list(read("Dose:,Effect", *body)) == ["Dose:", "Effect"]


@pytest.mark.parametrize("measured", [2, 5, 6, 7])
def test_toa5(measured):
    names = [f"T{k}" for k in range(measured)]
    values = rows_of(VALUES[:, :measured])
    found = read(
        '"TOA5","Station","CR1000","1234","CR1000.Std.32","CPU:met.CR1","5678","Hourly"',
        ",".join(f'"{name}"' for name in ["TIMESTAMP", "RECORD", *names]),
        '"TS","RN"' + ',"Deg C"' * measured,
        '"",""' + ',"Avg"' * measured,
        *(f'"2024-01-01 0{k}:00:00",{k + 40},{row}' for k, row in enumerate(values)),
        '"2024-01-01 09:00:00",48' + ',"NAN"' * measured,
    )
    assert list(found) == names and found.index[0] == "2024-01-01 00:00:00"
    np.testing.assert_array_equal(found, [*VALUES[:, :measured], [np.nan] * measured])


@pytest.mark.parametrize("corner", [None, "sample", ""])
@pytest.mark.parametrize("ids", [[100507, 284312, 729238], [7157, 672, 1956], [*range(2, 18, 2)]])
def test_a_header_of_gene_ids(ids, corner):
    expected = pd.DataFrame(VALUES[:, : len(ids)], columns=list(map(str, ids)))
    text = expected.rename("s{}".format).to_csv(index=corner is not None, index_label=corner)
    pd.testing.assert_frame_equal(read(text).reset_index(drop=True), expected)


def maxquant(samples, *rows):
    header = "\t".join(["Protein IDs", "Majority protein IDs", *samples])
    return read(header, *(f"{name}\t{name}\t" + "\t".join(map(str, row)) for name, *row in rows))


@pytest.mark.parametrize(
    ("sums", "channels"),
    [
        (
            ["Intensity", "Intensity L", "Intensity H", "Intensity Exp_1"],
            ["Intensity L Exp_1", "Intensity H Exp_1"],
        ),
        (
            ["Reporter intensity corrected 1", "Reporter intensity corrected 2"],
            ["Reporter intensity corrected 1 a", "Reporter intensity corrected 2 a"],
        ),
        (["Intensity"], ["Intensity L 1", "Intensity H 1", "Intensity C 1"]),
    ],
    ids=["SILAC", "reporters", "samples named like channels"],
)
def test_sums_of_channels_are_no_samples(sums, channels):
    found = maxquant([*sums, *channels], ["P1", *[9] * len(sums), *range(1, len(channels) + 1)])
    assert found.P1.to_dict() == {name: k + 1 for k, name in enumerate(channels)}


def test_contaminants_are_left_out_and_zeros_are_missing():
    rows = ["P1", 0, 5], ["CON__P2", 1, 2], ["P3;CON__P3", 1, 2], ["FALCON__", 3, 4]
    found = maxquant(["LFQ intensity a", "LFQ intensity b"], *rows)
    assert list(found) == ["P1", "FALCON__"]
    np.testing.assert_array_equal(found, [[np.nan, 3], [5, 4]])
    assert read("#OTU ID\ta\tb", "t1\t0\t5").t1.tolist() == [0, 5]


@pytest.mark.parametrize(
    "form",
    ["LFQ intensity {}", "{} Peak area", "{}.mzML Peak area", "datafile:{}.raw:area", "run/{}.bam"],
)
def test_metadata_meets_the_names_within_an_assays_columns(tmp_path, form):
    table = pd.DataFrame({"p": [1.0, 2, 3]}, [form.format(name) for name in ("a1", "a10", "b1")])
    (path := tmp_path / "about.csv").write_text("sample,batch\nb1,z\na1,x\na10,y\n")
    joined = with_metadata(as_annotated(table), str(path), ["batch"], (), None).joined(["batch"])
    assert joined.to_dict("list") == {"p": [1, 2, 3], "batch": ["x", "y", "z"]}


def test_metadata_is_not_misread_in_silence(tmp_path):
    table = as_annotated(pd.DataFrame({"p": range(4)}, ["s0", "s1", "s2", "s3"]))
    (path := tmp_path / "about.tsv").write_text(
        "sample\tcost\tdose\ns0\t2,125\t0.5\ns1\t7\t1\ns2\t8\t2\ns3\t9\t3\n"
    )
    with pytest.warns(fj.DataWarning) as caught:
        with_metadata(table, str(path), ["cost"], (), None)
    assert [str(one.message)[:20] for one in caught] == ["Read '2,125' as 2125"]


@pytest.mark.parametrize("first", ["s0,skin,#DIV/0!", "s0,gut,n/d"])
def test_a_fault_in_the_first_row_is_no_unit(first):
    with pytest.raises(ValueError, match="line 2, column 3"):
        read("sample,site,dose", first, *(f"s{k},gut,{k}.5" for k in range(1, 8)))


def test_mzmine_3():
    each = [f"datafile:{name}.mzML:{kind}" for name in "ab" for kind in ("state", "rt", "area")]
    found = read(
        ",".join(["id", "area", "rt", "mz_range:min", "mz", *each]),
        "1,20.5,0.52,101.4,101.5,DETECTED,0.5,10.5,DETECTED,0.6,20.5",
        "7,30.5,3.75,230.0,230.1,DETECTED,3.7,30.5,UNKNOWN,,",
    )
    assert list(found.index) == each[2::3] and list(found) == ["1", "7"]
    np.testing.assert_array_equal(found, [[10.5, 30.5], [20.5, np.nan]])


@pytest.mark.parametrize("corner", ["id", "sample-id", "Sample ID", "sample_name"])
@pytest.mark.parametrize(
    "lines",
    [
        ["s1\tgut\t1.5", "s2\tleft palm", "s3"],
        ["# A remark", "#s0\tgut\t9", "s1\tgut\t1.5", "s2\tleft palm\t", "s3\t\t", "# The end"],
    ],
    ids=["short rows", "comments"],
)
def test_qiime_metadata_under_a_plain_corner(corner, lines):
    found = read("# Study 12, in short", f"{corner}\tsite\tdose", *lines)
    assert found.astype(object).where(found.notna(), None).to_dict("index") == {
        "s1": {"site": "gut", "dose": 1.5},
        "s2": {"site": "left palm", "dose": None},
        "s3": {"site": None, "dose": None},
    }


def test_a_short_row_of_measurements_is_a_fault_except_in_metadata():
    lines = "id\ta\tb", "s1\t1\t2", "s2\t3", "s3\t5\t6"
    with pytest.raises(ValueError, match="line 3 has 2 fields"):
        read(*lines)
    sheet = read_file(io.StringIO("\n".join(lines)), is_sample_sheet=True)
    np.testing.assert_array_equal(sheet, [[1, 2], [3, np.nan], [5, 6]])


@pytest.mark.parametrize("place", [0, 2])
@pytest.mark.parametrize("cell", [[1.5, 2.5], {"a": 1}], ids=["lists", "records"])
def test_a_parquet_column_of_lists_gets_a_message(tmp_path, capsys, place, cell):
    frame = pd.DataFrame(VALUES[:, :2], columns=["a", "b"])
    frame.insert(place, "tags", [cell] * len(frame))
    frame.to_parquet(tmp_path / "x.parquet")
    assert main(["fit", str(tmp_path / "x.parquet")]) == 1
    assert "Column 'tags' holds" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("odd", "message"),
    [
        ("1.5,2.5", "line 302 has 2 fields"),
        ("1.5,2.5,x,4", "line 302 has 4 fields"),
        ("1.5,2.5\n1,2,x,4", "line 302 has 2 fields"),
        ('1.5,2.5,"x', "line 302: .*quotation mark"),
        ("\n,,\n# a note\n1.5,?,x", "line 305, column 2"),
    ],
)
def test_faults_far_down_have_their_line(odd, message):
    rows = ["0.5,1.5,x", "2.5,0.25,y"] * 150
    with pytest.raises(ValueError, match=message):
        read("a,b,c", *rows, odd, *rows[:4])


def test_a_large_file_keeps_what_pandas_would_change():
    """It is parsed in chunks, and by the quick parser of floats if that loses no value."""
    rows = ["NA,0.5,TRUE,1,7", "007,0.25,FALSE,2,"] * 80_000
    last = f"x,0.00000000000000000123,TRUE,<LOD,{2**60 + 1}"
    found = read(",p,flag,dose,serial", *rows, last)
    assert list(found.index[:2]) == ["NA", "007"] and set(found.flag) == {"TRUE", "FALSE"}
    assert found.p.iloc[-1] == 1.23e-18 and found.serial.iloc[-1] == 2**60 + 1
    assert found.dose.iloc[-1] < found.dose.iloc[0] == 1


def test_files_and_frames_read_their_words_alike():
    cells = {"limit": ["<LOD", "2", "3.5"], "money": ["$5", "$7", "$9"], "code": ["1.10", "x", "y"]}
    frame = pd.DataFrame(cells)
    ours, theirs = as_table(read(frame.to_csv(index=False), index=False)), as_table(frame)
    np.testing.assert_array_equal(ours.values, theirs.values)
    assert list(ours.levels[2]) == list(theirs.levels[2]) == cells["code"]


def test_the_content_tells_the_compression_and_not_the_name(tmp_path):
    text = "größe,b\n1.5,2\n3,4\n".encode()
    for name, content in {"x.csv.gz": text, "x.csv": gzip.compress(text)}.items():
        (tmp_path / name).write_bytes(content)
        assert fj.read_table(tmp_path / name).to_dict("list") == {"größe": [1.5, 3], "b": [2, 4]}


@pytest.mark.parametrize("suffix", ["gz", "zst"])
def test_a_compressed_array(tmp_path, suffix):
    np.save(plain := io.BytesIO(), VALUES)
    with xopen(tmp_path / f"x.{suffix}", "wb", threads=0) as stream:
        stream.write(plain.getvalue())
    np.testing.assert_array_equal(fj.read_table(tmp_path / f"x.{suffix}"), VALUES)


KNOWLEDGE = [["forbidden", "heart rate", "größe"], ["tier", "NA", "1"], ["root", "007"]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize(("top", "end"), [("", "\n"), ("What we know\n\n# a, b\n", "{0}{0}\r\n")])
def test_rows_of_names(top, end, separator, encoding):
    text = top + "".join(separator.join(row) + end.format(separator) for row in KNOWLEDGE)
    rows = read_rows(io.BytesIO(text.encode(encoding)))
    assert [list(filter(None, row)) for row in rows] == KNOWLEDGE and len(rows[0]) == 3


def test_a_list_of_names_has_no_title():
    assert read_rows(io.StringIO("heart rate\nb, c\td\n"), "\t") == [["heart rate"], ["b, c", "d"]]


def test_edge_tables_keep_their_names_and_floats(rng):
    names = ["NA", "007", "a\rb", "end\r", "two\n#lines", "#5", 'a 5" disk', "\rstart"]
    edges = pd.DataFrame({"source": names[:-1], "target": names[1:]})
    edges["weight"] = np.sort(rng.random(7) * 1e-7)[::-1]
    found = fj.read_graph(io.StringIO(edges.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC)))
    assert sorted(found.names) == sorted(names) and found.weights.tolist() == edges.weight.tolist()
