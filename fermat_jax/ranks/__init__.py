"""A table is ranked once, into the record in ``record.py``. Host only."""
