"""The flags that choose a method. Commands call the pipeline, as estimators load scikit-learn."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

from ..estimators.description import Record, record_of
from ..estimators.methods.kite import FOREST, kite
from ..estimators.methods.problem import Options, Result
from ..io.reader import read_rows
from ..pairs.tiles import Resources
from ..tables.knowledge import Knowledge
from ..tables.roles import Selection
from . import common

ESTIMATORS = {"kite": "KITE", "conditional": "ConditionalKITE", "fde": "FDE"}
_SETTINGS = "metric bandwidth kernel prune alpha sparsity fdr factors dense memory_limit tile"
_METRIC_SETTINGS = ("ranks", "max_levels")
_ARROWS = ("directed", "roots", "knowledge", "lags")
_NOT_TAKEN = {
    "kite": ("sparsity", "fdr", *_ARROWS),
    "conditional": ("metric", "prune", "alpha", "dense", *_METRIC_SETTINGS),
    "fde": ("sparsity", "fdr", "dense", *_ARROWS),
}
_TWINS = {"fdr": "alpha", "alpha": "fdr"}

_CELLS = {"required": 2, "forbidden": 2, "root": 1, "tier": 2}
_HEADER, _SYNONYMS = ("kind", "source", "target"), {"cause": "source", "effect": "target"}
_FORMS = "required,CAUSE,EFFECT; forbidden,CAUSE,EFFECT; root,NAME; or tier,NAME,NUMBER"


def imply_method(options: Namespace) -> None:
    if common.given(options, *_ARROWS) and not hasattr(options, "names_method"):
        options.method = "conditional"


def settings_of(options: Namespace) -> dict[str, Any]:
    """The flags that were given, as the arguments of the method's estimator."""
    if refused := common.given(options, *_NOT_TAKEN[options.method]):
        flag = next(iter(refused)).replace("_", "-")
        has_twin = hasattr(options, _TWINS.get(flag, ""))
        hint = f" For a false discovery rate, use --{_TWINS[flag]}." if has_twin else ""
        raise ValueError(f"--{flag} does not apply to --method {options.method}.{hint}")
    settings = common.given(options, *_SETTINGS.split(), "directed", "lags")
    if common.given(options, "roots", "knowledge"):
        settings |= read_knowledge(options.knowledge, common.read_names(options.roots))._asdict()
    if settings.get("prune") == "none":
        settings["prune"] = None
    if options.method != "conditional":
        settings["metric"] = settings.get("metric", _defaults(options).metric)
        settings["metric_params"] = common.given(options, *_METRIC_SETTINGS)
    settings["random_state"] = options.seed
    regulators = common.read_names(options.regulators)
    return settings | {"regulators": regulators, "progress": common.progress(options)}


def _defaults(options: Namespace) -> Options:
    return FOREST if options.method == "fde" else Options()


def options_of(options: Namespace, settings: dict[str, Any]) -> Options:
    resources = Resources(options.memory_limit, options.tile, settings["progress"])
    shared = {name: value for name, value in settings.items() if name in Options._fields}
    shared |= {"seed": options.seed, "resources": resources, "knowledge": Knowledge.of(settings)}
    return _defaults(options)._replace(**shared)


def record_for(options: Namespace, settings: dict[str, Any], selection: Selection) -> Record:
    chosen = options_of(options, settings)._asdict()
    arguments = chosen | common.given(options, "layer") | common.roles(options) | settings
    return record_of(ESTIMATORS[options.method], arguments, selection)


def method_of(options: Namespace, settings: dict[str, Any]) -> Callable[..., Result]:
    """From a table to its result."""
    chosen = options_of(options, settings)
    if options.method != "conditional":
        return partial(kite, options=chosen)
    from ..estimators.methods.conditional import conditional_kite

    return partial(conditional_kite, options=chosen, **common.given(options, "sparsity", "fdr"))


def read_knowledge(path: str | None, roots: list[str] | None) -> Knowledge:
    """A header names the columns, which are otherwise kind, source and target in that order."""
    rows = [[cell.strip() for cell in cells] for cells in read_rows(path)] if path else []
    found: dict[str, list] = {kind: [] for kind in _CELLS}
    header = [_SYNONYMS.get(cell.lower(), cell.lower()) for cell in rows[0]] if rows else []
    if set(_HEADER) <= set(header):
        by_name = (dict(zip(header, cells, strict=False)) for cells in rows[1:])
        rows = [[cells.get(name, "") for name in _HEADER] for cells in by_name]
    for cells in rows:
        kind, rest = cells[0].lower().removesuffix("s"), [cell for cell in cells[1:] if cell]
        if len(rest) != _CELLS.get(kind) or (kind == "tier" and not rest[1].isdecimal()):
            raise ValueError(
                f"{path}: cannot read {','.join(cells)!r}. Each row is one of {_FORMS}. A header "
                "is kind,source,target."
            )
        found[kind].append(rest)
    numbers = sorted({int(number) for _, number in found["tier"]})
    tiers = [[name for name, number in found["tier"] if int(number) == k] for k in numbers]
    roots = [*(roots or ()), *(name for (name,) in found["root"])]
    return Knowledge(tiers, roots, found["forbidden"], found["required"])
