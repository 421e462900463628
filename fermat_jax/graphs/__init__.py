"""Graphs from distances, and their pruning, scores and export. Host only: no JAX."""
