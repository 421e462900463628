"""Adjusting a table for covariates and hidden factors, by conditional ranks.

``depth.py`` and ``factors.py`` estimate covariates from the table itself. ``design.py`` turns any
covariates into a basis of functions, and ``conditional_ranks.py`` ranks each column given those.
"""
