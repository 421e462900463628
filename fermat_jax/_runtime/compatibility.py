"""Keeping old pickles readable: their format's number, and where their classes have gone."""

import importlib
import sys
from types import ModuleType, SimpleNamespace
from typing import Any

# Format 1, which 0.2.0 wrote, carries no number.
PICKLE_FORMAT = 2

# For each module that is gone, its classes' new homes. None loads one as a bare namespace.
_MOVED: dict[str, dict[str, str | None]] = {
    "estimators.retest": {"Retest": None},
    "estimators.search": {"Found": "pairs.streaming.Streamed"},
    "metrics.copula_null": {
        "CopulaNull": "significance.copula.CopulaTest",
        "Spectra": "significance.spectra.Spectra",
    },
    "metrics.driver": {"Job": "pairs.pair_set.PairSet"},
    "metrics.information": {
        "Information": None,
        "TableTest": "significance.g_test.RecountingGTest",
    },
    "metrics.permutation": {"PermutationNull": "significance.permutation.PermutationTest"},
}


class _OldModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        moved = _MOVED[self.__name__.partition(".")[2]]
        if name not in moved:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        if (home := moved[name]) is None:
            return SimpleNamespace
        module, _, new_name = home.rpartition(".")
        return getattr(importlib.import_module(f"fermat_jax.{module}"), new_name)


def register_old_modules() -> None:
    """pickle looks a class up by importing its module, so that name must still resolve."""
    for name in _MOVED:
        sys.modules[f"fermat_jax.{name}"] = _OldModule(f"fermat_jax.{name}")


def stamped(state: dict[str, Any]) -> dict[str, Any]:
    return state | {"_format": PICKLE_FORMAT}


def pop_format(state: dict[str, Any]) -> int:
    if (found := state.pop("_format", 1)) > PICKLE_FORMAT:
        raise ValueError(
            f"This pickle is in format {found}, and this version reads up to {PICKLE_FORMAT}. "
            "Upgrade fermat-jax."
        )
    return found
