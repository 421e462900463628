"""What the user has said about a file."""

from collections.abc import Hashable
from dataclasses import dataclass

from .missing import MISSING_WORDS


@dataclass(frozen=True)
class ReadOptions:
    """The options of :func:`read_table` that concern a table's layout and cells.

    Attributes:
        variables_in_rows, header, index, separator, decimal: As there. None means to detect it.
        missing: All the words for a missing value, in lower case.
        categorical: The names of the variables that may mix numbers and words.
        facts: The names that will be asked for as covariates or groups.
        is_sample_sheet: The file holds facts about samples, most of which will never be used. A
            fault in a column is then an error only once that column is used.
    """

    variables_in_rows: bool | None = None
    header: bool | None = None
    index: bool | None = None
    separator: str | None = None
    decimal: str | None = None
    missing: frozenset[str] = MISSING_WORDS
    categorical: frozenset[str] = frozenset()
    facts: frozenset[str] = frozenset()
    is_sample_sheet: bool = False

    @property
    def allow_assay(self) -> bool:
        """Whether the file may be an assay's, which has a header and a named variable by row."""
        return False not in (self.variables_in_rows, self.header, self.index)

    def expects_labels(self, title: Hashable) -> bool:
        """Return whether it goes without saying that this first column labels the rows."""
        return self.is_sample_sheet or title in self.facts

    def is_measured(self, name: Hashable) -> bool:
        """Return whether a column's numbers may be used as such, and so must be read right."""
        return name not in self.categorical and (name in self.facts or not self.is_sample_sheet)
