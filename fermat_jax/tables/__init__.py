"""Arrays and frames become one checked table with names. Host only."""

from .convert import as_table
from .table import Table

__all__ = ["Table", "as_table"]
