"""Arrays and frames become one checked table with names. Host only."""

from .base import Table
from .convert import as_table

__all__ = ["Table", "as_table"]
