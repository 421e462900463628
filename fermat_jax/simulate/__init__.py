"""Simulators. Each takes a JAX key and works under ``jit`` and ``vmap``, with sizes static.

To read the source, start with ``datasets``, which goes from a pattern's name to samples. It draws a
graph from ``patterns`` and then a model on that graph: a Gaussian one from ``normal``, which
``observed`` can turn into categories or counts, a nonlinear one from ``trees``, or one with arrows
from ``causal``. ``discrete`` has the Ising model and discrete trees. A large graph is held as the
diagonal ``blocks`` of its matrix, and ``memory`` refuses a simulation that cannot fit.
"""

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
