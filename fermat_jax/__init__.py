"""Dependency graphs from tables of samples.

>>> import fermat_jax as fj, jax
>>> data = fj.simulate.dataset(jax.random.key(0), "hub", n=1000, d=20, weights="equal")
>>> fj.edge_scores(fj.KITE().fit(data.x).graph_, data.adjacency).f1 > 0.9
True
"""

import lazy_loader

from . import migrations

__version__ = "0.5.0"

# The public names are listed in __init__.pyi. Each is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
migrations.resolve_old_paths()
