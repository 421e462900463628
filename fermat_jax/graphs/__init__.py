"""Graphs from distances, and their scores and export. Host only: no JAX."""
