"""Joining a second file, with facts about the samples, to a table."""

from collections.abc import Collection, Hashable, Iterable
from dataclasses import replace
from itertools import compress, product
from typing import NamedTuple

import pandas as pd

from .._runtime.checks import listed, note, warn
from ..tables.foreign import Annotated, as_annotated, converted
from ..tables.rows import has_labels, label_keys, lined_up
from ..tables.text import spelled_as
from .descriptions import shorter_names
from .reader import read_file

# Any two columns of whole numbers have a few values in common. Names have most of theirs.
_LEAST_FOUND = 0.5


def with_metadata(
    samples: Annotated,
    path: str,
    wanted: Collection[str],
    missing: Iterable[str],
    categorical: Collection[str] | None,
) -> Annotated:
    """Return the samples with the file's ``wanted`` columns among the annotations."""
    table = read_file(
        path,
        header=True,
        variables_in_rows=False,
        missing=missing,
        categorical=categorical,
        facts=wanted,
        is_sample_sheet=True,
    )
    sheet = as_annotated(converted(table))
    about = sheet.annotations.set_axis(sheet.frame.index) if sheet.layers else sheet.frame
    # A heading may differ from the name that is asked for in its case.
    lacking = [name for name in wanted if name not in {*samples.frame, *samples.annotations}]
    about = about.rename(columns=dict(zip(spelled_as(lacking, about), lacking, strict=True)))
    if about.index.name in wanted:
        about = about.assign(**{about.index.name: about.index})
    if not (used := [name for name in about if name in wanted]):
        lost = [name for name in wanted if name not in samples.frame.index.names]
        lost = [name for name in lost if name not in {*samples.frame, *samples.annotations}]
        if lost or not wanted:
            cause = f"{listed(lost)} is not in {path}" if lost else "--metadata needs --covariates"
            raise ValueError(f"{cause}, to choose among {listed(about.columns, 20)}.")
        warn(f"Nothing is taken from {path}, since it has none of {listed(wanted)}.")
        return samples
    frame, about = _labelled_alike(samples.frame, about, wanted, path)
    facts = lined_up(about[used], frame.index, path)
    if not (has_labels(frame.index) and has_labels(about.index)):
        bare = "The table" if has_labels(about.index) else path
        warn(
            f"{bare} has no names for the samples, so the rows of the two files were matched by "
            "position. If the table's first column has them, use --index."
        )
    others = samples.annotations.drop(columns=used, errors="ignore").set_axis(frame.index)
    return replace(samples, frame=frame, annotations=pd.concat([others, facts], axis=1))


class _Naming(NamedTuple):
    """One way in which a file may name its samples.

    Attributes:
        column: The column that has the names, or None for the index.
        labels: The names as they stand, or as :func:`shorter_names` gives them.
        keys: Their :func:`label_keys`.
    """

    column: Hashable
    labels: pd.Index
    keys: pd.Index


def _labelled_alike(
    frame: pd.DataFrame, about: pd.DataFrame, wanted: Collection[str], path: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return both with the samples' names as their index, wherever each file keeps them.

    Those of the table are its index, its first column, or a column that the other file has too.
    """
    candidates = [] if has_labels(frame.index) else [frame.columns[0]]
    candidates += [name for name in frame if name in about or name == about.index.name]
    in_table = [
        one for one in _namings(frame, candidates) if one.column is None or one.keys.is_unique
    ]
    in_table += [_Naming(None, short, label_keys(short)) for short in shorter_names(frame.index)]
    in_sheet = _namings(about, [name for name in about if name not in wanted or name in frame])
    pairs = list(product(in_table, in_sheet))
    matches = [_match(ours.keys, theirs.keys) for ours, theirs in pairs]
    if (best := max(matches, default=(0, False)))[0] <= _LEAST_FOUND:
        return frame, about
    (ours, theirs), *others = compress(pairs, [match == best for match in matches])
    if any(_rows_of(*other) != _rows_of(ours, theirs) for other in others):
        used = "The first" if theirs.column is None else repr(theirs.column)
        warn(
            f"Several columns of {path} could name the samples, and they disagree. {used} was "
            "used. If that is wrong, remove it."
        )
    if ours.column is not None and ours.column not in wanted:
        note(f"{ours.column!r} holds the samples' names in {path}, so it is not a variable.")
        frame = frame.drop(columns=ours.column)
    return frame.set_axis(ours.labels), about.set_axis(theirs.labels)


def _namings(frame: pd.DataFrame, columns: list[Hashable]) -> list[_Naming]:
    """Return what may name the rows: the index, and those ``columns`` of text or whole numbers."""
    labels: dict[Hashable, pd.Index] = {None: frame.index} if has_labels(frame.index) else {}
    for name in columns:
        if frame[name].dtype.kind != "f" or (frame[name].dropna() % 1 == 0).all():
            labels[name] = pd.Index(frame[name]).rename(None)
    return [_Naming(column, names, label_keys(names)) for column, names in labels.items()]


def _match(ours: pd.Index, theirs: pd.Index) -> tuple[float, bool]:
    """Return the share of the shorter list that is in both, and whether it is more than numbers."""
    fewer = min(ours.nunique(), len(theirs) if theirs.is_unique else len(ours))
    shared = ours.intersection(theirs)
    return len(shared) / max(fewer, 1), not all(map(str.isdigit, shared))


def _rows_of(ours: _Naming, theirs: _Naming) -> list[int | None]:
    """Return the sheet's row for each sample of the table."""
    rows = {key: row for row, key in enumerate(theirs.keys)}
    return [rows.get(key) for key in ours.keys]
