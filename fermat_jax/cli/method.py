"""The flags that choose a method and its table, as ``Settings``."""

from argparse import Namespace

from ..estimators.settings import Settings
from ..tables.foreign import without_annotations
from . import common
from .samples import Samples
from .side_files import read_knowledge

_METHODS = {"kite": "KITE", "conditional": "ConditionalKITE", "fde": "FDE"}
# The flags whose values are the settings of the same name.
_PLAIN = (
    *("layer", "most_variable", "library_size", "factors", "runs", "difference"),
    "independent_rows",
    *("metric", "bandwidth", "kernel", "memory_limit", "tile", "seed"),
    *("prune", "alpha", "dense", "sparsity", "fdr", "directed", "lags"),
)
_METRIC_PARAMS = ("debias", "ranks", "max_levels")
_ARROWS = ("directed", "roots", "knowledge", "lags")
_NOT_TAKEN = {
    "kite": ("sparsity", "fdr", *_ARROWS),
    "conditional": ("metric", "prune", "alpha", "dense", "ranks", "max_levels"),
    "fde": ("sparsity", "fdr", "dense", *_ARROWS),
}
# Each method has its own flag for a false discovery rate.
_TWINS = {"fdr": "alpha", "alpha": "fdr"}


def check_method(options: Namespace) -> None:
    """Let arrows and lags imply their method, and refuse a flag that the method does not take."""
    if common.given(options, *_ARROWS) and not hasattr(options, "names_method"):
        options.method = "conditional"
    if refused := common.given(options, *_NOT_TAKEN[options.method]):
        flag = next(iter(refused)).replace("_", "-")
        has_twin = hasattr(options, _TWINS.get(flag, ""))
        hint = f" For a false discovery rate, use --{_TWINS[flag]}." if has_twin else ""
        raise ValueError(f"--{flag} does not apply to --method {options.method}.{hint}")


def settings_of(options: Namespace, samples: Samples) -> Settings:
    """Return the settings that the flags give. The samples tell a column's name from a file's."""
    arguments = common.given(options, *_PLAIN)
    lists = common.given(options, *common.LISTS_OF_COLUMNS)
    arguments |= {name: samples.names(text) for name, text in lists.items()}
    if common.given(options, "roots", "knowledge"):
        roots, columns = arguments.get("roots", []), list(without_annotations(samples.table))
        arguments |= read_knowledge(options.knowledge, roots, columns)._asdict()
    if arguments.get("prune") == "none":
        arguments["prune"] = None
    arguments["metric_params"] = common.given(options, *_METRIC_PARAMS)
    arguments["progress"] = common.progress(options)
    return Settings.of(_METHODS[getattr(options, "method", "kite")], arguments)
