"""Copula densities and mutual information (4.7 to 4.9) as pure functions.

Everything here works under ``jit``, ``vmap`` and ``grad``. Nothing is tiled, so for a large table
use :func:`fermat_jax.mutual_information`.
"""

from .core import density, mi_matrix, mi_pairs
from .kernels import default_bandwidth
from .losses import selection_loss
from .ranks import pseudo_observations

__all__ = [
    "default_bandwidth",
    "density",
    "mi_matrix",
    "mi_pairs",
    "pseudo_observations",
    "selection_loss",
]
