"""Copula densities and mutual information (4.7 to 4.9) as pure functions.

Everything here works under ``jit``, ``vmap`` and ``grad``. For a large table,
:func:`fermat_jax.mutual_information` is many times faster and bounds its memory.

To read the source, start with ``information``, which states the formula and computes it from the
ranks of ``intervals``, the cosine features of ``moments``, the weights of ``kernels`` and the grid
of ``quadrature``. Two sets of modules build on it:

- The differentiable functions. ``public`` checks their arguments, and hands arrays to ``ranks``,
  ``estimates``, ``losses`` and ``soft_graph``. ``descent`` learns a bandwidth from a loss.
- The fast path of a fit. ``tile`` measures one tile of pairs in the ``loops`` over its blocks, with
  the shortcuts of ``screening`` and ``directions``. ``levels`` measures the pairs with a category.
"""

import lazy_loader

# The public names are listed in __init__.pyi. Each is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
