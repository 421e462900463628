"""Estimators in scikit-learn's style, and the steps that they share."""
