"""Densities that factor along a forest (2.4)."""
