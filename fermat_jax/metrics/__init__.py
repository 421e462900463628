"""Fermat metrics, one to a file, and the tiled all-pairs driver that they share."""
