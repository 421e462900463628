"""Checks for what to warn of: dependent rows, a shared cause, a matrix of the wrong kind."""
