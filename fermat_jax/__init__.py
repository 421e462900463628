"""Dependency graphs from tables of samples.

>>> import fermat_jax as fj, jax
>>> data = fj.simulate.dataset(jax.random.key(0), "hub", n=1000, d=20, weights="equal")
>>> fj.edge_scores(fj.KITE().fit(data.x).graph_, data.adjacency).f1 > 0.9
True
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._runtime import compatibility

__version__ = "0.5.0"

# Each public name and its module. A module is imported when one of its names is first used.
_HOMES = {
    "ConditionalKITE": "estimators.conditional",
    "DataWarning": "_runtime.checks",
    "FDE": "estimators.fde",
    "Filtration": "graphs.greedy",
    "GLasso": "estimators.lasso",
    "Graph": "graphs.graph",
    "KITE": "estimators.kite",
    "chow_liu": "graphs.greedy",
    "compare": "estimators.comparison",
    "copula": "copula",
    "crucial_gap": "graphs.fermat",
    "distance_matrix": "pipeline.matrices",
    "edge_scores": "graphs.scores",
    "edge_stability": "estimators.stability",
    "fermat_violations": "graphs.fermat",
    "mtg": "graphs.greedy",
    "mutual_information": "pipeline.matrices",
    "plot": "plot",
    "read_graph": "graphs.reading",
    "read_table": "formats.reader",
    "simulate": "simulate",
    "soft_mtg": "soft_graph",
    "sweep": "studies.runner",
    "tune_bandwidth": "tuning",
}
__all__ = list(_HOMES)
compatibility.register_old_modules()

if TYPE_CHECKING:
    import numpy as np

    from ._runtime.aliases import TableLike
    from ._runtime.checks import DataWarning as DataWarning
    from .estimators.comparison import compare as compare
    from .estimators.conditional import ConditionalKITE as ConditionalKITE
    from .estimators.fde import FDE as FDE
    from .estimators.kite import KITE as KITE
    from .estimators.lasso import GLasso as GLasso
    from .estimators.stability import edge_stability as edge_stability
    from .formats.reader import read_table as read_table
    from .graphs.fermat import crucial_gap as crucial_gap
    from .graphs.fermat import fermat_violations as fermat_violations
    from .graphs.graph import Graph as Graph
    from .graphs.greedy import Filtration as Filtration
    from .graphs.greedy import chow_liu as chow_liu
    from .graphs.greedy import mtg as mtg
    from .graphs.reading import read_graph as read_graph
    from .graphs.scores import edge_scores as edge_scores
    from .pipeline.matrices import distance_matrix as distance_matrix
    from .pipeline.matrices import mutual_information as mutual_information
    from .soft_graph import soft_mtg as soft_mtg
    from .studies.runner import sweep as sweep
    from .tuning import tune_bandwidth as tune_bandwidth


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(f".{_HOMES[name]}", __name__)
    return module if _HOMES[name] == name else getattr(module, name)


def _ordered_columns(x: "TableLike", like: "TableLike") -> "np.ndarray":
    """``fj.copula`` works on arrays. Only other input comes here, and loads the readers."""
    from .pipeline.inputs import ordered_columns

    return ordered_columns(x, like)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
