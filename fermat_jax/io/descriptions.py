"""Setting aside the rows and columns of a file that describe others, whatever its format."""

import re
from collections.abc import Sequence

import pandas as pd

from .._runtime.checks import listed, warn
from .cells import CellReader
from .delimited import Row
from .layout import Layout

# Facts about a gene or taxon that may be written as numbers.
_DESCRIPTION = re.compile(
    r"((gene|transcript|feature|exon|effective)[ _.]?)?"
    r"(id|name|symbol|length|description|(bio)?type|version)|chr(om(osome)?)?|start|end|strand"
    r"|(ncbi[ _]?)?tax(on)?[ _]?id|entrez[ _]?(gene)?[ _]?(id)?|gc([ _]?content)?"
    r"|taxonomy|taxon|consensus ?lineage|confidence",
    re.IGNORECASE,
)
# Facts about a peak, which count as such only beside its mass-to-charge ratio.
_MASS = re.compile(r"(row |average |precursor )?m/?z", re.IGNORECASE)
_OF_PEAK = re.compile(
    r"(row |average |precursor )?(m/?z|rt|retention[ _]time|mass|charge)(min|med|max)?"
    r"( ?[(\[].*)?|npeaks|score",
    re.IGNORECASE,
)
# What MaxQuant, FragPipe and MZmine measure in each sample, the most fit for comparing them first.
_QUANTITIES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        "LFQ intensity .+",
        ".+ MaxLFQ Intensity",
        r"Reporter intensity corrected \d.*",
        "Intensity .+",
        ".+ Peak area",
        ".+ Peak height",
        "datafile:.+:area",
    )
]
_LIST_OF_IDS = re.compile(r"\d+(;\d+)+")
# A logger may name both the unit and the kind of reading, such as a mean, below its header.
_MOST_UNIT_ROWS = 2
# One word alone is more often a fault in a row of data, unless it has the look of a unit.
_UNIT_ALONE = re.compile(r"[\[(°%]|\w/\w")
_ALIGNMENT = re.compile(r".*\.(bam|sam|cram)", re.IGNORECASE)
# The reads that HTSeq and STAR gave to no gene.
_UNASSIGNED = re.compile(
    r"__(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)"
)


def describing_columns(names: Sequence[str] | None, body: list[Row], read: CellReader) -> list[int]:
    """With a variable in each row, the columns after the first that are no samples."""
    columns = list(zip(*(cells for _, cells in body if len(cells) > 1), strict=False))
    has_numbers = [any(map(read.is_number, column)) for column in columns]
    found = set()
    if any(has_numbers[1:]):
        found = {
            k for k, c in enumerate(columns) if not has_numbers[k] and any(map(read.is_text, c))
        }
    found |= {k for k, c in enumerate(columns) if any(map(_LIST_OF_IDS.fullmatch, c))}
    return sorted((found | described_by_name(names or [])) - {0})


def described_by_name(names: Sequence[str]) -> set[int]:
    for quantity in _QUANTITIES:
        if sum(map(bool, map(quantity.fullmatch, names))) > 1:
            return {k for k, name in enumerate(names) if name and not quantity.fullmatch(name)}
    found = set()
    if any(map(_MASS.fullmatch, names)):
        found = {k for k, name in enumerate(names) if _OF_PEAK.fullmatch(name)}
    found |= {k for k, name in enumerate(names) if _DESCRIPTION.fullmatch(name)}
    # featureCounts names its samples after their files, and puts any attributes before them.
    first_file = next((k for k, name in enumerate(names) if _ALIGNMENT.fullmatch(name)), 0)
    return found | set(range(first_file))


def say_described(names: Sequence[str] | None, columns: list[int]) -> None:
    if columns:
        shown = [names[k] if names and k < len(names) else f"column {k + 1}" for k in columns]
        warn(
            f"Set aside {listed(shown)}, as describing the variables. Rename one that is a sample."
        )


def with_one_header(sample: list[Row]) -> list[Row]:
    """A file's first rows, less further rows of a header from Qualtrics or yfinance."""
    starts = [cells[0].strip() for _, cells in sample[:3]]
    if len(starts) < 3:
        return sample
    if marked := [k for k in (1, 2) if starts[k].startswith('{"ImportId"')]:
        warn("Skipped the rows below the header in which Qualtrics describes its questions.")
        return [sample[0], *sample[marked[0] + 1 :]]
    if starts[:2] in (["Price", "Ticker"], ["Ticker", "Price"]) and not any(sample[2][1][1:]):
        names = map(" ".join, zip(sample[0][1][1:], sample[1][1][1:], strict=False))
        return [(sample[0][0], [starts[2], *names]), *sample[3:]]
    return sample


def without_units(layout: Layout, sample: list[Row], read: CellReader) -> Layout:
    """Less the rows below the header that have words where all later rows have numbers."""
    for _ in range(_MOST_UNIT_ROWS if layout.names else 0):
        (line, cells), later = sample[layout.first], sample[layout.first + _MOST_UNIT_ROWS :]
        columns = list(zip(*(row for _, row in later if len(row) == layout.width), strict=True))
        filled = [k for k, cell in enumerate(cells[: len(columns)]) if cell.strip()]
        units = [
            k
            for k in filled
            if read.is_text(cells[k])
            and any(map(read.is_value, columns[k]))
            and not any(map(read.is_text, columns[k]))
        ]
        is_data = any(read.is_value(cells[k]) for k in filled)
        if is_data or not units or (len(units) == 1 and not _UNIT_ALONE.search(cells[units[0]])):
            break
        shown = listed((cells[k] for k in units), 3)
        warn(f"Skipped line {line}, as the units of the columns: {shown}.")
        layout = layout._replace(first=layout.first + 1)
    return layout


def without_totals(frame: pd.DataFrame) -> pd.DataFrame:
    """Less the variables that count unassigned reads or decoys, and clades that sum others."""
    names = [name for name in frame.columns if isinstance(name, str)]
    unassigned = list(filter(_UNASSIGNED.fullmatch, names))
    if unassigned:
        warn(f"Set aside {listed(unassigned)}, which count reads that belong to no gene.")
    parents = {name.rpartition("|")[0] for name in names if re.search(r"\|[a-z]__", name)}
    if clades := [name for name in names if name in parents]:
        warn(
            f"Set aside {listed(clades, 3)}: each clade is the sum of others in the table, and "
            "would be joined to them. For a higher rank, keep only its rows in the file."
        )
    if decoys := [name for name in names if name.startswith("REV__")]:
        warn(f"Set aside {listed(decoys, 3)}, which are MaxQuant's reversed decoys.")
    left_out = unassigned + clades + decoys
    return frame.drop(columns=left_out) if left_out else frame
