"""KITE on a batch of our own simulations, which the device measures in one call."""

from collections.abc import Callable
from typing import Any

from .._runtime.aliases import TableLike
from .._runtime.checks import is_whole
from .._runtime.devices import current_device
from ..pairs import stacks
from ..pairs.tiles import Resources
from ..pipeline.kite import kite, start_on_each
from ..pipeline.problem import Options, Result
from ..tables import as_table
from .outcomes import Outcome, of_pairs
from .plan import Setting
from .recipes import Recipe

# A sweep repays compiling the tiers however small its tables are. It rounds alike on every device,
# so that near ties between pairs fall the same way on whichever machine runs or resumes it.
_SCREENING = {"screen": True, "operand": "bfloat16"}
# A table with more cells is one call by itself, so that a batch stays small on the host.
_MOST_CELLS = 2**18


def kite_options(setting: Setting, recipe: Recipe) -> Options | None:
    """None unless it is KITE on our own simulations, with no argument but how to cut the graph."""
    given = {name: value for name, value in recipe.method.items() if name != "name"}
    is_kite = isinstance(estimator := given.pop("estimator"), str) and estimator == "kite"
    if not is_kite or recipe.simulator is not None or setting.bandwidth == "cv":
        return None
    prune = given.get("prune")
    if set(given) - {"alpha", "prune"} or not (prune in ("fdr", None) or is_whole(prune)):
        return None
    bandwidth: Any = None if setting.bandwidth == "default" else setting.bandwidth
    return Options(bandwidth=bandwidth, metric_params=None if given else _SCREENING, **given)


def is_small(setting: Setting) -> bool:
    return setting.d <= stacks.MOST_COLUMNS and setting.n * setting.d <= _MOST_CELLS


def start(
    samples: list[TableLike], setting: Setting, options: Options
) -> Callable[[], list[Outcome]]:
    """As :func:`start_on_each`. It skips all of a fit that a score does not need."""
    tables = list(map(as_table, samples))
    if not is_small(setting):
        return lambda: [_outcome(kite(table, options)) for table in tables]
    resources = Resources(devices=[current_device()])
    results = start_on_each(tables, options._replace(resources=resources))
    return lambda: list(map(_outcome, results()))


def _outcome(result: Result) -> Outcome:
    return Outcome(result.graph, of_pairs(result.strengths.listed(), result.graph.names))
