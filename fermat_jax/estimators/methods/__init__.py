"""The method as plain functions. Start reading at ``kite.py``."""
