"""The steps of each method, from a table to its ``Fit``. Start reading at ``kite.py``."""
