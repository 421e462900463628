"""What is no measurement in a table with a variable in each row, whatever its format.

Some columns describe the variables and are no samples, and some rows are totals or decoys.
"""

import re
from collections.abc import Sequence

import pandas as pd

from .._runtime.checks import listed, note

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
# The columns in which a program gives a quantity for each sample, the most fit for comparing the
# samples first. The group is the sample's name. MaxQuant's reporter channels stand beside their
# sums over the experiments, which have no name after the channel's number.
_OF_PROTEINS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        "LFQ intensity (.+)",
        "(.+) MaxLFQ Intensity",
        r"Reporter intensity corrected (\d+ .+)",
        r"Reporter intensity corrected (\d+)",
        "Intensity (.+)",
    )
]
_OF_PEAKS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        "(.+) Peak area",
        "(.+) Peak height",
        "datafile:(.+):area",
        "datafile:(.+):height",
    )
]
# With SILAC, an experiment has a light, a heavy and perhaps a medium channel. These are their sums.
_SILAC_SUMS = {"intensity l", "intensity h"}
_SILAC_CHANNEL = re.compile("Intensity [LMH] .+", re.IGNORECASE)
_ALIGNMENT = re.compile(r".*\.(bam|sam|cram)", re.IGNORECASE)
_RAW_FILE = re.compile(r"(?:.*[/\\])?(.+)\.(?:bam|sam|cram|mzml|mzxml|raw|cdf|d)", re.IGNORECASE)
# The reads that HTSeq and STAR gave to no gene.
_UNASSIGNED = re.compile(
    r"__(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)"
)


def described_by_name(names: Sequence[str]) -> set[int]:
    """Return the places of the columns whose names show that they are no samples."""
    quantities = [*_OF_PROTEINS, *_OF_PEAKS]
    if {name.lower() for name in names} >= _SILAC_SUMS:
        quantities.insert(len(_OF_PROTEINS) - 1, _SILAC_CHANNEL)
    for quantity in quantities:
        if sum(map(bool, map(quantity.fullmatch, names))) > 1:
            return {k for k, name in enumerate(names) if name and not quantity.fullmatch(name)}
    described = {k for k, name in enumerate(names) if _DESCRIPTION.fullmatch(name)}
    if any(map(_MASS.fullmatch, names)):
        described |= {k for k, name in enumerate(names) if _OF_PEAK.fullmatch(name)}
    # featureCounts names its samples after their files, and puts any attributes before them.
    first_file = next((k for k, name in enumerate(names) if _ALIGNMENT.fullmatch(name)), 0)
    return described | set(range(first_file))


def say_described(names: Sequence[str] | None, columns: list[int]) -> None:
    """Warn that these columns were set aside. ``names`` is None without a header."""
    if columns:
        shown = [names[k] if names else f"column {k + 1}" for k in columns]
        note(
            f"Set aside {listed(shown)}, as describing the variables. Rename one that is a sample."
        )


def shorter_names(samples: pd.Index) -> list[pd.Index]:
    """Return what else a sample sheet may call the samples of an assay.

    For ``a1.mzML Peak area``, those are ``a1.mzML`` and then ``a1``.
    """
    forms = [samples]
    for patterns in ([*_OF_PROTEINS, *_OF_PEAKS], [_RAW_FILE]):
        if (inner := _inner_names(forms[-1], patterns)) is not None:
            forms.append(inner)
    return [form for form in forms[1:] if form.is_unique]


def _inner_names(labels: pd.Index, patterns: list[re.Pattern[str]]) -> pd.Index | None:
    """Return the names within the labels, by the first pattern that all of them match."""
    for pattern in patterns:
        if all(pattern.fullmatch(str(label)) for label in labels):
            return pd.Index([pattern.sub(r"\1", str(label)) for label in labels])
    return None


def with_unquantified_missing(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame with NaN for 0, if its samples are MaxQuant's or FragPipe's intensities."""
    if _inner_names(frame.index, _OF_PROTEINS) is None or not (is_zero := frame.eq(0)).any(
        axis=None
    ):
        return frame
    note(f"Took {is_zero.sum().sum():,} intensities of 0 as missing: they were not quantified.")
    return frame.mask(is_zero)


def without_totals(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame less unassigned reads, clades that sum others, decoys and contaminants."""
    names = [name for name in frame.columns if isinstance(name, str) and "_" in name]
    if unassigned := list(filter(_UNASSIGNED.fullmatch, names)):
        note(f"Set aside {listed(unassigned)}, which count reads that belong to no gene.")
    parents = {name.rpartition("|")[0] for name in names if re.search(r"\|[a-z]__", name)}
    if clades := [name for name in names if name in parents]:
        note(
            f"Set aside {listed(clades, 3)}: each clade is the sum of others in the table, and "
            "would be joined to them. For a higher rank, keep only its rows in the file."
        )
    if decoys := [name for name in names if name.startswith("REV__")]:
        note(f"Set aside {listed(decoys, 3)}, which are MaxQuant's reversed decoys.")
    if contaminants := [name for name in names if name.startswith("CON__") or ";CON__" in name]:
        note(f"Set aside {listed(contaminants, 3)}, which MaxQuant marks as contaminants.")
    left_out = unassigned + clades + decoys + contaminants
    return frame.drop(columns=left_out) if left_out else frame
