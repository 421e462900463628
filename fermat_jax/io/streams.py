"""From a path or a stream to lines of text: compression, encoding, and limits on size."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from typing import IO, Any, TypeAlias

from .._runtime.aliases import PathLike
from .._runtime.checks import warn
from .._runtime.memory import TooLarge, require_memory

#: A path, an open file, or ``"-"`` for standard input.
Source: TypeAlias = PathLike | IO[bytes] | IO[str]

# A million and a half numbers at full precision.
MOST_LINE_CHARACTERS = 2**25
_CHUNK_BYTES = 2**20
# Each chunk's cells are estimated from its first characters.
_GLIMPSE = 4096
_CELL_END = re.compile(r" *[\t;,|\n] *| +")
# A number and its flag, in arrays that grow in steps; a row's label and line number; and a
# column's name and its cells in the sample.
_BYTES_PER_CELL = 10
_BYTES_PER_ROW = 80
_BYTES_PER_COLUMN = 500
_NOT_TEXT = "this is not a text table, .xlsx, Parquet, .dta, .h5ad, .h5 or .npy file."
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def open_bytes(source: Source, stack: ExitStack) -> IO[bytes]:
    """A seekable, decompressed stream. ``"-"`` is standard input."""
    if isinstance(source, str) and source == "-":
        source = getattr(sys.stdin, "buffer", sys.stdin)
    stream: Any = source
    if not hasattr(source, "read"):
        stream = stack.enter_context(open(os.path.expanduser(source), "rb"))  # noqa: SIM115
    if stream is source or not stream.seekable():
        stream = in_memory(stream)
    for magic, decompress in _DECOMPRESSORS.items():
        if peek(stream).startswith(magic):
            return stack.enter_context(decompress(stream))
    return stream


def in_memory(stream: IO[bytes] | IO[str]) -> io.BytesIO:
    copy = io.BytesIO()
    while chunk := stream.read(_CHUNK_BYTES):
        copy.write(chunk.encode() if isinstance(chunk, str) else chunk)
        require_memory(copy.tell(), "Reading this stream", "Save it as a file, and name that.")
    copy.seek(0)
    return copy


def peek(stream: IO[bytes], size: int = 8) -> bytes:
    start = stream.read(size)
    stream.seek(0)
    return start


def require_room(rows: int, cells: int) -> None:
    needed = _BYTES_PER_CELL * cells + _BYTES_PER_ROW * rows + _BYTES_PER_COLUMN * cells / rows
    require_memory(needed, f"Reading {cells:,} cells or more", "Read a part of the table.")


def _check_text(stream: IO[bytes], encoding: str | None) -> str:
    """The encoding, after a pass that holds nothing and refuses a file too large to read."""
    encoding = encoding or _marked_encoding(stream)
    try:
        if encoding is None:
            with suppress(UnicodeDecodeError):
                return _scan(stream, "utf-8")
            warn(
                "The file is not UTF-8; read it as Windows-1252. If names look wrong, use "
                "--encoding."
            )
        return _scan(stream, encoding := encoding or "cp1252")
    except (UnicodeError, LookupError) as error:
        raise ValueError(
            f"cannot read the text as {encoding} ({error}). Name its encoding with --encoding."
        ) from error


def _marked_encoding(stream: IO[bytes]) -> str | None:
    start = peek(stream, 4096)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[high::2].count(0) > len(start) / 4 > 10 * start[low::2].count(0):
            return encoding
    if b"\0" in start:
        raise ValueError(_NOT_TEXT)
    return None


def _scan(stream: IO[bytes], encoding: str) -> str:
    stream.seek(0)
    text = io.TextIOWrapper(stream, encoding)
    lines, cells, open_line = 1, 0, 0
    try:
        while chunk := text.read(_CHUNK_BYTES):
            if "\0" in chunk:
                raise ValueError(_NOT_TEXT)
            if open_line + len(chunk.partition("\n")[0]) > MOST_LINE_CHARACTERS:
                raise TooLarge(
                    f"line {lines:,} is longer than the limit of {MOST_LINE_CHARACTERS:,} "
                    "characters. Check the file's line breaks, or save the table as Parquet."
                )
            breaks = chunk.count("\n")
            open_line = len(chunk.rpartition("\n")[2]) + (0 if breaks else open_line)
            glimpse = chunk[:_GLIMPSE]
            cells += len(_CELL_END.findall(glimpse)) * len(chunk) // len(glimpse)
            lines += breaks
            if breaks:
                require_room(lines, cells)
    finally:
        text.detach()
    stream.seek(0)
    return encoding


def text_lines(stream: IO[bytes], encoding: str | None, stack: ExitStack) -> Iterator[str]:
    encoding = _check_text(stream, encoding)
    for line in stack.enter_context(io.TextIOWrapper(stream, encoding)):
        yield line.lstrip("\ufeff").replace("\x1a", "")
