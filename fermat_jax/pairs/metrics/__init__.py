"""Fermat metrics, one to a file."""
