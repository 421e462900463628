"""One checked table with names, made from any array or frame, and its roles and ranks."""

from .base import Table
from .convert import as_table

__all__ = ["Table", "as_table"]
