"""A second file, with facts about the samples."""

from collections.abc import Collection, Iterable
from dataclasses import replace

import pandas as pd

from .._runtime.checks import listed, silenced, warn
from ..tables.foreign import Annotated, as_annotated, converted
from ..tables.rows import has_labels, label_keys, lined_up
from .reader import read_file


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
    frame, about = _labelled_alike(samples.frame, about, wanted)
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
    frame: pd.DataFrame, about: pd.DataFrame, wanted: Collection[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both with the samples' names as their index, wherever each file keeps them.

    Those of the table are its index, its first column, or a column that the other file has too.
    """
    theirs = _names_in(about, [name for name in about if name not in wanted or name in frame])
    shared = [name for name in frame if name in about or name == about.index.name]
    candidates = [] if has_labels(frame.index) else [frame.columns[0], *shared]
    ours = _names_in(frame, [name for name in candidates if frame[name].is_unique])
    matches = {(a, b): ours[a].isin(theirs[b]).mean() for a in list(ours) for b in list(theirs)}
    a, b = max(matches, key=matches.__getitem__, default=(None, None))
    # Any two columns of whole numbers share a few values.
    if matches.get((a, b), 0) <= 0.5:
        return frame, about
    frame = frame if a is None else frame.set_index(a, drop=a not in wanted).rename_axis(None)
    return frame, about if b is None else about.set_index(b, drop=False).rename_axis(None)


def _names_in(frame: pd.DataFrame, columns: list[str]) -> dict[str | None, pd.Index]:
    """What may name the rows: the index, under None, and columns of text or whole numbers."""
    found = {None: label_keys(frame.index)} if has_labels(frame.index) else {}
    return found | {
        name: label_keys(frame[name])
        for name in columns
        if frame[name].dtype.kind != "f" or (frame[name].dropna() % 1 == 0).all()
    }
