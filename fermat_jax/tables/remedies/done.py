"""Saying what a remedy did, and the two things that several of them do."""

from dataclasses import replace

from ..._runtime.checks import note
from ..base import Table
from ..convert import side_by_side

#: The way out of every remedy for dependent rows.
AS_THEY_ARE = "To take the rows as they are, pass independent_rows=True."


def noted(table: Table, done: str, advice: str = "") -> Table:
    """Tell the user what was ``done``, with any ``advice``, and keep it for the description."""
    note(f"{done} {advice}".strip())
    return replace(table, remedies=(*table.remedies, done))


def with_covariates(table: Table, more: Table) -> Table:
    """Return the table with ``more`` after its own covariates."""
    known = table.covariates
    return replace(table, covariates=more if known is None else side_by_side(known, more))
