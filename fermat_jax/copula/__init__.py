"""Copula densities and mutual information (4.7 to 4.9) as pure functions.

Everything here works under ``jit``, ``vmap`` and ``grad``. For a large table,
:func:`fermat_jax.mutual_information` is many times faster and bounds its memory.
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
