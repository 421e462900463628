"""Opening a file or stream, decompressing it, and decoding its text within limits on size."""

import codecs
import io
import os
import re
import sys
from contextlib import ExitStack, suppress
from typing import IO, Any, TypeAlias

import numpy as np

from .._runtime.aliases import PathLike
from .._runtime.checks import warn
from .._runtime.memory import TooLarge, require_memory

#: A path, an open file, or ``"-"`` for standard input.
Source: TypeAlias = PathLike | IO[bytes] | IO[str]

#: Enough of a file to tell its format.
MAGIC_BYTES = 64
# Streams are read in chunks of this size. Most files are one chunk, which spares joining them.
_CHUNK_BYTES = 2**27
# The longest line that is sure to be read: a million and a half numbers at full precision.
_LONGEST_LINE = 2**25
# Each chunk's cells are estimated from its first bytes.
_GLIMPSE = 4096
_CELL_END = re.compile(rb" *[\t;,|\n] *| +")
# A number as pandas parses it and in the table; a row's label; a column's name and pandas' array.
_BYTES_PER_CELL = 24
_BYTES_PER_ROW = 80
_BYTES_PER_COLUMN = 1000
# In these, every digit and line end has a zero byte.
_WIDE_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
_NOT_TEXT = (
    "this is not a text table, .xlsx, Parquet, .dta, .h5ad, .h5 or .npy file. If it is text, name "
    "its encoding with --encoding, or remove any NUL characters."
)


def open_bytes(source: Source, stack: ExitStack) -> IO[bytes]:
    """Return a seekable, decompressed stream, which ``stack`` closes."""
    if isinstance(source, str) and source == "-":
        source = getattr(sys.stdin, "buffer", sys.stdin)
    stream: Any = source
    if not hasattr(source, "read"):
        # By descriptor, since xopen would trust the end of a name over the content.
        file = stack.enter_context(open(os.path.expanduser(source), "rb"))  # noqa: SIM115
        stream = stack.enter_context(open(file.fileno(), "rb", closefd=False))  # noqa: SIM115
    if stream is source or not stream.seekable():
        stream = in_memory(stream)
    if peek(stream).isascii():  # No compressed file is, so most reads are spared the import.
        return stream
    from xopen import xopen

    return stack.enter_context(xopen(stream, "rb", threads=0))


def is_damage(error: Exception) -> bool:
    """Return whether an error comes from unpacking a damaged file, and not from the system."""
    if isinstance(error, OSError):
        return not error.errno
    # Each of xopen's libraries has a class of its own, such as IsalError, LZMAError or zlib.error.
    origin = f"{type(error).__module__}.{type(error).__name__}"
    return isinstance(error, EOFError) or bool(re.search("isal|zlib|lzma|zstd", origin, re.I))


def in_memory(stream: IO[bytes] | IO[str]) -> io.BytesIO:
    """Return a copy of the rest of the stream, if it fits in memory."""
    copy = io.BytesIO()
    while chunk := stream.read(_CHUNK_BYTES):
        copy.write(chunk.encode() if isinstance(chunk, str) else chunk)
        require_memory(copy.tell(), "Reading this stream", "Save it as a file, and name that.")
    copy.seek(0)
    return copy


def peek(stream: IO[bytes]) -> bytes:
    """Return the first bytes of the stream, and rewind it."""
    start = stream.read(MAGIC_BYTES)
    stream.seek(0)
    return start


def require_room(rows: int, cells: int, text_bytes: int = 0) -> None:
    """Refuse a table that would not fit in memory beside its text."""
    needed = _BYTES_PER_CELL * cells + _BYTES_PER_ROW * rows + _BYTES_PER_COLUMN * cells / rows
    job = f"Reading {cells:,} cells or more"
    require_memory(needed + 2 * text_bytes, job, "Read a part of the table.")


def read_text(stream: IO[bytes], encoding: str | None = None) -> bytes:
    """Return the stream's text in UTF-8, without byte-order marks and DOS's end-of-file mark."""
    data = _read_within_limits(stream)
    if encoding is not None or not data.isascii() or b"\0" in data:
        data = _as_utf8(data, encoding).replace(codecs.BOM_UTF8, b"")
        if b"\0" in data:
            raise ValueError(_NOT_TEXT)
    return data.replace(b"\x1a", b"")


def _read_within_limits(stream: IO[bytes]) -> bytes:
    """Return all the bytes. A small file may unpack to any size, so each chunk is checked."""
    chunks: list[bytes] = []
    rows = cells = size = 0
    while chunk := stream.read(_CHUNK_BYTES):
        end = b"\n" if b"\n" in chunk else b"\r"
        if len(chunk) >= _LONGEST_LINE and chunk.find(end, 0, _LONGEST_LINE) < 0:
            raise TooLarge(
                f"line {rows + 1:,} is longer than the limit of {_LONGEST_LINE:,} characters. "
                "Check the file's line breaks, or save the table as Parquet."
            )
        chunks.append(chunk)
        size += len(chunk)
        rows += count_of(end, chunk)
        glimpse = chunk[-_GLIMPSE:]
        cells += len(_CELL_END.findall(glimpse)) * len(chunk) // len(glimpse)
        require_room(rows + 1, cells, size)
    return b"".join(chunks)


def count_of(byte: bytes, data: bytes, start: int = 0) -> int:
    """Return ``data.count(byte, start)``, in a quarter of its time."""
    array, step = np.frombuffer(data, np.uint8), 2**18
    blocks = (array[k : k + step] for k in range(start, len(array), step))
    return sum(int(np.count_nonzero(block == ord(byte))) for block in blocks)


def _as_utf8(data: bytes, encoding: str | None) -> bytes:
    # Valid UTF-8 is never chance, but charset_normalizer may prefer Windows-1252 for a short text.
    if encoding is None and not _is_wide(data):
        with suppress(UnicodeDecodeError):
            data.decode()
            return data
    encoding = encoding or _guessed_encoding(data)
    try:
        return data.decode(encoding).encode()
    except (UnicodeError, LookupError) as error:
        raise ValueError(
            f"cannot read the text as {encoding} ({error}). Name its encoding with --encoding."
        ) from error


def _is_wide(data: bytes) -> bool:
    """Return whether zero bytes are as common as in UTF-16 or UTF-32, and so are no accident."""
    return count_of(b"\0", data) > len(data) / 20


def _guessed_encoding(data: bytes) -> str:
    from charset_normalizer import from_bytes

    # Left to itself, it takes Windows-1252 for other code pages, and a table's digits and
    # punctuation for the sign of a wrong encoding.
    encodings = _WIDE_ENCODINGS if _is_wide(data) else ["cp1252"]
    if (match := from_bytes(data, cp_isolation=encodings, threshold=100).best()) is None:
        raise ValueError(_NOT_TEXT)
    if match.encoding == "cp1252":
        warn("The file is not UTF-8; read it as Windows-1252. If names look wrong, use --encoding.")
    return match.encoding
