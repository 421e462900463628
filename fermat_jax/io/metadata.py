"""A second file, with facts about the samples."""

from collections.abc import Collection, Iterable
from dataclasses import replace

import pandas as pd

from .._runtime.checks import listed, silenced, warn
from ..tables.foreign import Annotated, as_annotated, converted
from ..tables.rows import has_labels, label_keys, lined_up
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
    """With the file's ``wanted`` columns among the annotations."""
    with silenced():  # That the first column labels the rows goes without saying.
        found = read_file(
            path,
            header=True,
            variables_in_rows=False,
            missing=missing,
            categorical=categorical,
            facts=wanted,
            is_lenient=True,
        )
    sheet = as_annotated(converted(found))
    about = sheet.annotations.set_axis(sheet.frame.index) if sheet.layers else sheet.frame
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
        lacking = "The table" if has_labels(about.index) else path
        warn(
            f"{lacking} has no names for the samples, so the rows of the two files were matched by "
            "position. If the table's first column has them, use --index."
        )
    others = samples.annotations.drop(columns=used, errors="ignore").set_axis(frame.index)
    return replace(samples, frame=frame, annotations=pd.concat([others, facts], axis=1))


def _labelled_alike(
    frame: pd.DataFrame, about: pd.DataFrame, wanted: Collection[str], path: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both with the samples' names as their index, wherever each file keeps them.

    Those of the table are its index, its first column, or a column that the other file has too.
    """
    theirs = _names_in(about, [name for name in about if name not in wanted or name in frame])
    candidates = [] if has_labels(frame.index) else [frame.columns[0]]
    candidates += [name for name in frame if name in about or name == about.index.name]
    ours = _names_in(frame, [name for name in candidates if frame[name].is_unique])
    fits = {(a, b): _fit(ours[a], theirs[b]) for a in ours for b in theirs}
    if (best := max(fits.values(), default=(0, False)))[0] <= _LEAST_FOUND:
        return frame, about
    (a, b), *others = (pair for pair, fit in fits.items() if fit == best)
    if any(_rows_of(ours[c], theirs[d]) != _rows_of(ours[a], theirs[b]) for c, d in others):
        warn(
            f"Several columns of {path} could name the samples, and they disagree. "
            f"{'The first' if b is None else repr(b)} was used. If that is wrong, remove it."
        )
    if a is not None:
        if a not in wanted:
            warn(f"{a!r} holds the samples' names in {path}, so it is not a variable.")
        frame = frame.set_index(a, drop=a not in wanted).rename_axis(None)
    return frame, about if b is None else about.set_index(b, drop=False).rename_axis(None)


def _fit(ours: pd.Index, theirs: pd.Index) -> tuple[float, bool]:
    """The share of the shorter list that is in both, and whether that is more than numbers."""
    fewer = min(ours.nunique(), len(theirs) if theirs.is_unique else len(ours))
    shared = ours.intersection(theirs)
    return len(shared) / max(fewer, 1), not all(map(str.isdigit, shared))


def _rows_of(ours: pd.Index, theirs: pd.Index) -> list[int | None]:
    return list(map(dict(zip(theirs, range(len(theirs)), strict=True)).get, ours))


def _names_in(frame: pd.DataFrame, columns: list[str]) -> dict[str | None, pd.Index]:
    """What may name the rows: the index, under None, and columns of text or whole numbers."""
    found = {None: label_keys(frame.index)} if has_labels(frame.index) else {}
    return found | {
        name: label_keys(frame[name])
        for name in columns
        if frame[name].dtype.kind != "f" or (frame[name].dropna() % 1 == 0).all()
    }
