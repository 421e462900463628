"""From lines of delimited text to numbered rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import TypeVar

#: A line's number and its cells.
Row = tuple[int, list[str]]
_Item = TypeVar("_Item")

# The layout is read from the first lines: up to this many, or the first few if they are long.
_SAMPLE_LINES = 200
_SAMPLE_SIZE = 2**22
_LEAST_SAMPLE_LINES = 5
SPACES = " "
_SEPARATORS = ("\t", ";", ",", "|", SPACES)
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def take_sample(items: Iterator[_Item], size: Callable[[_Item], int]) -> list[_Item]:
    """The first lines or rows, which leave ``items``."""
    sample, total = [], 0
    for item in islice(items, _SAMPLE_LINES):
        sample.append(item)
        total += size(item)
        if total > _SAMPLE_SIZE and len(sample) >= _LEAST_SAMPLE_LINES:
            break
    return sample


def delimited_rows(lines: Iterator[str], separator: str | None) -> tuple[Iterator[Row], str]:
    """The rows that are not empty, and the separator that splits them."""
    sample = take_sample(lines, len)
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

    def score(separator: str) -> tuple[bool, bool, float]:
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

    return max(_SEPARATORS, key=score) if any(score(s)[2] for s in _SEPARATORS) else ","
