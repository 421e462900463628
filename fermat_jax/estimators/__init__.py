"""Estimators in scikit-learn's style. They validate, call the pipeline, and store."""
