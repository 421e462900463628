"""Adjusting a table for covariates and hidden factors, by conditional ranks."""
