"""Simulators. Each takes a JAX key and works under ``jit`` and ``vmap``, with sizes static."""

from .datasets import (
    Dataset,
    DescribedDataset,
    count_table,
    dataset,
    directed_table,
    mixed_table,
    series,
)
from .discrete import discrete_tree, ising
from .normal import box_cox, gaussian, nonparanormal, precision
from .patterns import graph
from .trees import nonlinear_tree

__all__ = [
    "Dataset",
    "DescribedDataset",
    "box_cox",
    "count_table",
    "dataset",
    "directed_table",
    "discrete_tree",
    "gaussian",
    "graph",
    "ising",
    "mixed_table",
    "nonlinear_tree",
    "nonparanormal",
    "precision",
    "series",
]
