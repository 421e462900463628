"""From a path or a stream to numbered rows of text cells: compression, encoding, separators."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import os
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain, islice
from typing import IO, Any

from .._checks import listed, optional_import, warn

Row = tuple[int, list[str]]

SAMPLE_LINES = 200
SPACES = " "
_SEPARATORS = ("\t", ";", ",", "|", SPACES)
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECOMPRESSORS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def open_bytes(source: Any, stack: ExitStack) -> IO[bytes]:
    """A seekable, decompressed stream. ``"-"`` is standard input."""
    if isinstance(source, str) and source == "-":
        source = getattr(sys.stdin, "buffer", sys.stdin)
    stream = source
    if not hasattr(source, "read"):
        stream = stack.enter_context(open(os.path.expanduser(source), "rb"))  # noqa: SIM115
    if stream is source or not stream.seekable():
        data = stream.read()
        stream = io.BytesIO(data.encode() if isinstance(data, str) else data)
    for magic, decompress in _DECOMPRESSORS.items():
        if peek(stream).startswith(magic):
            return stack.enter_context(decompress(stream))
    return stream


def peek(stream: IO[bytes], size: int = 8) -> bytes:
    start = stream.read(size)
    stream.seek(0)
    return start


def text_lines(stream: IO[bytes], encoding: str | None, stack: ExitStack) -> Iterator[str]:
    encoding = encoding or _detect_encoding(stream)
    try:
        text = stack.enter_context(io.TextIOWrapper(stream, encoding))
        for line in text:
            if "\0" in line:
                raise ValueError("this is not a text table, .xlsx, Parquet or .npy file.")
            yield line.lstrip("\ufeff").replace("\x1a", "")
    except (UnicodeError, LookupError) as error:
        raise ValueError(
            f"cannot read the text as {encoding} ({error}). Name its encoding with --encoding."
        ) from error


def _detect_encoding(stream: IO[bytes]) -> str:
    start = peek(stream, 4096)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[high::2].count(0) > len(start) / 4 > 10 * start[low::2].count(0):
            return encoding
    if b"\0" in start:
        raise ValueError("this is not a text table, .xlsx, Parquet or .npy file.")
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while chunk := stream.read(2**20):
            decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        warn("The file is not UTF-8; read it as Windows-1252. If names look wrong, use --encoding.")
        return "cp1252"
    finally:
        stream.seek(0)
    return "utf-8"


def delimited_rows(lines: Iterator[str], separator: str | None) -> tuple[Iterator[Row], str]:
    """The rows that are not empty, and the separator that splits them."""
    sample = list(islice(lines, SAMPLE_LINES))
    if sample and (declared := re.fullmatch(r'"?sep=(.)"?\n?', sample[0], re.IGNORECASE)):
        separator, sample[0] = separator or declared[1], "\n"
    separator = _SEPARATOR_NAMES.get(separator or "", separator) or _detect_separator(sample)
    if len(separator) != 1:
        raise ValueError(f"--separator takes one character, 'tab' or 'space'; got {separator!r}.")
    return _split(chain(sample, lines), separator), separator


def _split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    def tidy(line: str) -> str:
        if line.startswith("#") and line.count('"') % 2:  # A comment's lone quote opens nothing.
            line = line.replace('"', "'")
        return line.replace("\t", " ").strip() if separator == SPACES else line

    reader = csv.reader(map(tidy, lines), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line}: {error}. Is a quotation mark left open?") from error


def _detect_separator(sample: list[str]) -> str:
    """The separator that splits the most lines evenly; then the one that leaves clean numbers."""
    lines = [line for line in sample if line.strip() and not line.startswith("# ")][-30:]

    def merit(separator: str) -> tuple[bool, bool, float]:
        try:
            rows = [cells for _, cells in _split(lines, separator)]
        except ValueError:
            return False, False, 0
        width, even = Counter(map(len, reversed(rows))).most_common(1)[0] if rows else (0, 0)
        if width < 2:
            return False, False, 0
        cells = [cell.strip() for row in rows[-5:] for cell in row[:50]]
        clean = sum(bool(re.fullmatch(r"[-+]?\d*[.,]?\d+(e[-+]?\d+)?|", c, re.I)) for c in cells)
        # "0.5, 0.7" also splits evenly at its spaces, and "0,5 0,7" at its commas.
        return 2 * even >= len(rows), 2 * clean >= len(cells), round(even / len(rows), 1)

    return max(_SEPARATORS, key=merit) if any(merit(s)[2] for s in _SEPARATORS) else ","


def workbook_rows(stream: IO[bytes], sheet: str | None, stack: ExitStack) -> Iterator[Row]:
    openpyxl = optional_import("openpyxl", "Reading .xlsx files", "files")
    try:
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise ValueError(
            f"this is a zip file but no readable .xlsx workbook ({error}). Unzip it, or save the "
            "table as .xlsx or CSV."
        ) from error
    stack.callback(book.close)
    titles = [page.title for page in book.worksheets]
    if sheet is not None and sheet not in titles:
        raise ValueError(f"no sheet is called {sheet!r}. The sheets are {listed(titles)}.")
    if sheet is None:
        used = [page.title for page in book.worksheets if any(map(any, page.values))]
        if len(used) > 1:
            raise ValueError(f"several sheets hold data: {listed(used)}. Choose one with --sheet.")
        sheet = (used or titles)[0]
    book[sheet].reset_dimensions()  # Some writers record the wrong ones.
    rows = [
        (line, ["" if cell is None else str(cell) for cell in cells])
        for line, cells in enumerate(book[sheet].values, 1)
        if any(cell is not None for cell in cells)
    ]
    width = max((len(cells) for _, cells in rows), default=0)
    indent = min((next((k for k, c in enumerate(cells) if c), 0) for _, cells in rows), default=0)
    return ((line, (cells + [""] * (width - len(cells)))[indent:]) for line, cells in rows)
