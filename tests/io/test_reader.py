"""Every form of a file gives the clean file's table, or a message that names the cause."""

import bz2
import gzip
import io
import lzma
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fermat_jax as fj
from fermat_jax.io.writing import write_frame

pytestmark = pytest.mark.filterwarnings(
    "ignore::fermat_jax.DataWarning", "ignore::fermat_jax.DataNote"
)
TABLE = pd.DataFrame(
    np.random.default_rng(0).normal(size=(12, 3)).round(4), columns=["größe", "b c", "NA"]
)
CLEAN = TABLE.to_csv(index=False)
HEADER, *ROWS = CLEAN.splitlines()
NAMED = TABLE.set_axis([f"s_{k}" for k in range(12)])


def read(content, **options):
    return fj.read_table(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def lines(*parts):
    return "\n".join(parts) + "\n"


def binary(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


FORMS = {
    "clean": CLEAN,
    "decimal commas": TABLE.to_csv(index=False, sep=";", decimal=","),
    "tabs and decimal commas": TABLE.to_csv(index=False, sep="\t", decimal=","),
    "quoted decimal commas": TABLE.to_csv(index=False, decimal=","),
    "tabs": TABLE.to_csv(index=False, sep="\t"),
    "spaces": TABLE.to_csv(index=False, sep=" "),
    "spaces and decimal commas": TABLE.to_csv(index=False, sep=" ", decimal=","),
    "aligned": lines('größe  "b c"  NA', *("  " + row.replace(",", "   ") for row in ROWS)),
    "mixed line ends": CLEAN.replace("\n", "\r", 6),
    "full-width points": CLEAN.replace(".", "\uff0e"),
    "quoted": TABLE.to_csv(index=False, quoting=1),
    "padded": CLEAN.replace(",", " , "),
    "space after commas": CLEAN.replace(",", ", "),
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    **{f"bzip2 -{level}": bz2.compress(CLEAN.encode(), level) for level in (1, 5, 9)},
    "xz": lzma.compress(CLEAN.encode()),
    "title": "Growth in 2020\n\n" + CLEAN,
    "title with a comma": "Growth, 2020\n" + CLEAN,
    "padded title": "Growth,,\n,,\n" + CLEAN,
    "comments": '# one, two, three\n#a 5" disk\n' + CLEAN + "# end\n",
    "commented header": "# " + CLEAN,
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing in the rows": lines(HEADER, *(row + "," for row in ROWS)),
    "trailing in the header": lines(HEADER + ",", *ROWS),
    "pandas index": TABLE.to_csv(),
    "sample names": NAMED.to_csv(index_label="plant"),
    "total row": NAMED.to_csv() + "Total,1,2,3\n",
    "row numbers": TABLE.set_axis(range(1, 13)).to_csv(index_label="k"),
    "dates": TABLE.set_axis(pd.date_range("2020", periods=12)).to_csv(index_label="when"),
    "write.table": NAMED.to_csv(sep=" ", index_label=False, quoting=2),
    "xlsx": binary(lambda stream: NAMED.to_excel(stream, startrow=2, startcol=1)),
    "parquet": binary(NAMED.rename_axis("plant").reset_index().to_parquet),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(form):
    found = read(FORMS[form])
    assert list(found) == list(TABLE)
    np.testing.assert_array_equal(found, TABLE)


def test_forms_without_names():
    for content in (lines(*ROWS), NAMED.to_csv(header=False), binary(lambda s: np.save(s, TABLE))):
        assert list(read(content)) == ["x0", "x1", "x2"]
        np.testing.assert_array_equal(read(content), TABLE)
    assert list(read(lines("0,1,2", *ROWS))) == ["0", "1", "2"]
    assert read("yes,no\nno,no\nyes,yes\nno,yes\n").shape == (4, 2)


@pytest.mark.parametrize(
    ("form", "note"),
    [("sample names", "Set aside"), ("cp1252", "1252"), ("title", "Skipped the title")],
)
def test_guesses_are_reported(form, note):
    with pytest.warns(fj.DataWarning if form == "cp1252" else fj.DataNote, match=note):
        read(FORMS[form])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        read(CLEAN)


@pytest.mark.parametrize("word", ["", "NA", "NaN", "N/A", "#N/A", "null", " na "])
def test_missing_cells(word):
    found = read(lines(HEADER, f"{word},1.5,{word}", *ROWS))
    np.testing.assert_array_equal(found.iloc[0], [np.nan, 1.5, np.nan])
    assert len(found) == 13


def test_options_settle_ambiguous_files():
    in_rows = NAMED.T.to_csv(sep="\t", index_label="gene")
    cases = [
        (in_rows, "--variables-in-rows", {"variables_in_rows": True}, TABLE.iloc[0, 0]),
        (lines("3,1,2", *ROWS), "--no-header", {"header": True}, TABLE.iloc[0, 0]),
        ("a;b\n1,234;5\n7;2\n", "--decimal", {"decimal": "."}, 1234),
        ("a,b\n1.5,2\n?,3\n2.5,4\n", "--missing", {"missing": ["?"]}, 1.5),
    ]
    for content, flag, options, first in cases:
        with pytest.raises(ValueError, match=flag):
            read(content)
        assert read(content, **options).iloc[0, 0] == first
    assert read(FORMS["row numbers"], index=False).shape == (12, 4)


@pytest.mark.parametrize(
    ("content", "first_row"),
    [
        ("Growth, 2020\ns0;0,25;2\ns1;0,5;3\ns2;1,5;7\n", [0.25, 2]),
        ("Growth, 2020\nsite;kind;a\ngut;x;0,25\ngut;x;0,5\ngut;y;1,5\n", ["gut", "x", 0.25]),
        ("taxon,a\nk;p;c,1.5\nk;p;c,2\nk;p;d,3\nk;p;d,3\n", ["k;p;c", 1.5]),
        ("My data\nmy city,a\nNew York,1.5\nNew York,2\nSan Jose,3\n", ["New York", 1.5]),
        ("day,a\nday 1,2\nday 1,5\nday 2,3\n", ["day 1", 2]),
        ("site a\ngut 0,25\ngut 0,5\nskin 1,5\n", ["gut", 0.25]),
        ("a,b\n#N/A,1\n#N/A,2\n3.5,4\n", [None, 1]),
    ],
)
def test_a_mark_within_cells_is_no_separator(content, first_row):
    assert [None if pd.isna(cell) else cell for cell in read(content).iloc[0]] == first_row


def test_workbooks_with_several_sheets():
    stream = io.BytesIO()
    with pd.ExcelWriter(stream) as book:
        TABLE[:2].to_excel(book, sheet_name="notes")
        TABLE.to_excel(book, sheet_name="data")
    with pytest.raises(ValueError, match="'notes', 'data'.*--sheet"):
        read(stream.getvalue())
    np.testing.assert_array_equal(read(stream.getvalue(), sheet="data"), TABLE)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lines(HEADER, "", *ROWS, "1,oops,3"), "line 15, column 2: 'oops'"),
        (lines(HEADER, "oops,2,3", *ROWS), "line 2, column 1: 'oops'"),
        (lines(HEADER, "oops,,", *ROWS), "line 2, column 1: 'oops'"),
        (lines(HEADER, *ROWS, "1,1_000,3"), "line 14, column 2"),
        (lines("0.5,oops,0.25", *ROWS), "line 1 .*'oops' in column 2"),
        (lines(HEADER, *ROWS[:3], "1,2", *ROWS), "line 5 has 2 fields.*column 3"),
        (lines(HEADER, "1,2,3,4", *ROWS), "line 2 has 4 fields.*column 4"),
        (lines(HEADER, *ROWS, '1,"2,3', *ROWS), "line 14"),
        (lines("a,b,c,d,e", *ROWS), "header has 5 fields"),
        (lines("a,,c", *ROWS), "column 2 has no name"),
        ("", "no table"),
        (HEADER, "no rows"),
        (lines(HEADER, *ROWS) + "1,2,\0\n", "NUL"),
        (lines(HEADER, *ROWS) + "1,2,3\0\n", "NUL"),
        (bytes(range(256)), "not a text table"),
        (FORMS["gzip"][:60], "cut short"),
        (FORMS["gzip"][:20] + bytes([255] * 200), "damaged"),
        (FORMS["xz"][:40] + bytes(200), "damaged"),
        (FORMS["bzip2 -1"][:20] + bytes(200), "damaged"),
        (FORMS["xlsx"][:900], "no readable .xlsx"),
    ],
    # Archives hold the time, so their bytes would name a test differently in each worker.
    ids=lambda value: "binary" if isinstance(value, bytes) else None,
)
def test_broken_files(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize("place", ["XFD1", "XFD7", "XFD1048576", "H3"])
def test_a_stray_cell_in_a_workbook(place):
    book = openpyxl.load_workbook(io.BytesIO(FORMS["xlsx"]))
    book.active[place] = "note"
    with pytest.warns(fj.DataNote, match=f"stand apart from the table: '{place}'"):
        found = read(binary(book.save))
    np.testing.assert_array_equal(found, TABLE)


@given(st.lists(st.text("'-=+@ab", min_size=1, max_size=4), min_size=3, max_size=3, unique=True))
def test_labels_and_words_read_back_as_written(words):
    frame = pd.DataFrame([[0.5, 1.5, word] for word in words], index=words, columns=words)
    found = read(binary(lambda stream: write_frame(frame, stream, index=True)), header=True)
    assert list(found.index) == list(found.columns) == list(found.iloc[:, 2]) == words


def test_long_integers_and_categories_are_kept():
    found = read(
        lines("a,b,c", *(f"{2**60 + k % 4},{['no', 'Yes', 'yes'][k % 3]},None" for k in range(12)))
    )
    assert found.nunique().tolist() == [4, 2, 1]


@given(
    st.lists(st.lists(st.floats(allow_nan=False), min_size=3, max_size=3), min_size=2, max_size=6),
    st.sampled_from([(",", "."), (";", "."), ("\t", "."), (" ", ".")]),
)
def test_any_numbers_round_trip(rows, marks):
    frame = pd.DataFrame(rows, columns=["a", "b", "c"])
    found = read(frame.to_csv(sep=marks[0], decimal=marks[1]))
    np.testing.assert_array_equal(found, frame)


@pytest.mark.parametrize("form", ["({})", "{}-"])
@pytest.mark.parametrize("marks", [",.", ".,"])
def test_negative_numbers_of_accountants(form, marks):
    values = [-1234.5, 20.25, -0.75, -3.5, 1500.0, -8.25]
    sizes = (f"{abs(value):,.2f}".translate(str.maketrans(",.", marks)) for value in values)
    cells = [form.format(size) if v < 0 else size for v, size in zip(values, sizes, strict=True)]
    text = "net\tother\n" + "".join(f"{cell}\t{k % 3}\n" for k, cell in enumerate(cells))
    assert fj.read_table(io.StringIO(text)).net.tolist() == values


def test_brackets_settle_no_decimal_mark_and_change_no_level():
    with pytest.raises(ValueError, match="decimal mark or a thousands separator"):
        fj.read_table(io.StringIO("a\tb\n" + "1,234\t1\n(2,125)\t2\n" * 3))
    levels = fj.read_table(io.StringIO("a,b\n" + "0.5,(1)\n0.25,(2)\n" * 3)).b
    assert levels.tolist()[:2] == ["(1)", "(2)"]
