"""Copula densities and mutual information (4.7 to 4.9) as pure functions.

Everything here works under ``jit``, ``vmap`` and ``grad``. For a large table,
:func:`fermat_jax.mutual_information` is many times faster and bounds its memory.
"""

import lazy_loader

# The public names are listed in __init__.pyi. Each is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
