"""Setting aside the rows and columns of a file that describe others, whatever its format."""

import re
from collections.abc import Sequence

import pandas as pd

from .._runtime.checks import listed, warn
from .cells import CellReader
from .delimited import Row

# Facts about a gene or taxon that may be written as numbers.
_DESCRIPTION = re.compile(
    r"((gene|transcript|feature|exon|effective)[ _.]?)?"
    r"(id|name|symbol|length|description|(bio)?type|version)|chr(om(osome)?)?|start|end|strand"
    r"|(ncbi[ _]?)?tax(on)?[ _]?id|entrez[ _]?(gene)?[ _]?(id)?|gc([ _]?content)?"
    r"|taxonomy|taxon|consensus ?lineage|confidence",
    re.IGNORECASE,
)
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
            k for k, c in enumerate(columns) if not has_numbers[k] and any(map(read.is_word, c))
        }
    names = names or []
    found |= {k for k, name in enumerate(names) if _DESCRIPTION.fullmatch(name)}
    # featureCounts names its samples after their files, and puts any attributes before them.
    first_file = next((k for k, name in enumerate(names) if _ALIGNMENT.fullmatch(name)), 0)
    return sorted((found | set(range(first_file))) - {0})


def say_described(names: Sequence[str] | None, columns: list[int]) -> None:
    if columns:
        shown = [names[k] if names and k < len(names) else f"column {k + 1}" for k in columns]
        warn(
            f"Set aside {listed(shown)}, as describing the variables. Rename one that is a sample."
        )


def with_one_header(sample: list[Row]) -> list[Row]:
    """A file's first rows, less further rows of a header from QIIME 2, Qualtrics or yfinance."""
    sample = [row for row in sample if not row[1][0].startswith("#q2:")]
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


def without_totals(frame: pd.DataFrame) -> pd.DataFrame:
    """Less the variables that count unassigned reads, and the clades that sum others."""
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
    return frame.drop(columns=unassigned + clades) if unassigned or clades else frame
