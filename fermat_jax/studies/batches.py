"""KITE on a batch of our own simulations, which the device measures in one call."""

from collections.abc import Callable, Sequence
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


def is_stacked(setting: Setting, recipe: Recipe) -> bool:
    """Whether the tables of a batch share a call to the device."""
    is_small = setting.d <= stacks.MOST_COLUMNS and setting.n * setting.d <= _MOST_CELLS
    return is_small and kite_options(setting, recipe) is not None


def start(samples: Sequence[TableLike], options: Options) -> Callable[[], list[Outcome]]:
    """As :func:`start_on_each`, on the current device."""
    resources = Resources(devices=[current_device()])
    results = start_on_each(list(map(as_table, samples)), options._replace(resources=resources))
    return lambda: list(map(_outcome, results()))


def one_outcome(x: TableLike, options: Options) -> Outcome:
    return _outcome(kite(as_table(x), options))


def _outcome(result: Result) -> Outcome:
    """It skips all of a fit that a score does not need."""
    return Outcome(result.graph, of_pairs(result.strengths.listed(), result.graph.names))
