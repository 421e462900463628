"""Runs ``fermat-jax`` with these arguments, and prints the seconds of each stage as JSON.

A stage's time leaves out any tracing and compiling during it, which count as "compile".
"""

import importlib
import json
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

Spans = list[tuple[float, float]]

# By stage, the functions that it consists of, where they are called.
STAGES = {
    "read": ["cli.fit:read_samples", "cli.fit:read"],
    "rank": ["estimators.inputs:rank"],
    "adjust": ["estimators.inputs:adjusted", "pairs.metrics.copula:moments_of_adjusted"],
    "pairs": ["estimators.methods.kite:measure"],
    "graph": ["pairs.strengths:triangle_free", "pairs.strengths:triangle_free_among"],
    "test": [
        "pairs.metrics.copula:moments_of_ties",
        "pairs.metrics.copula:spectra_of",
        "estimators.methods.kite:with_p_values",
        "estimators.methods.kite:prune",
        "estimators.result:spearman",
    ],
}


def timed(function: Callable, spans: Spans) -> Callable:
    def run(*arguments: Any, **options: Any) -> Any:
        started = time.perf_counter()
        result = function(*arguments, **options)
        spans.append((started, time.perf_counter()))
        return result

    return run


def covered(spans: Spans) -> float:
    """The seconds in any of these spans, which may overlap."""
    total, reached = 0.0, 0.0
    for start, end in sorted(spans):
        total += max(end - max(start, reached), 0)
        reached = max(reached, end)
    return total


def main() -> None:
    cli, spans = importlib.import_module("fermat_jax.cli"), defaultdict(list)
    timed(cli.load_command, spans["import"])("fit", is_own_process=True)
    for stage, places in STAGES.items():
        for module, name in (place.split(":") for place in places):
            home = importlib.import_module(f"fermat_jax.{module}")
            setattr(home, name, timed(getattr(home, name), spans[stage]))
    compiling: Spans = []

    def listen(event: str, seconds: float, **_: object) -> None:
        if "/compile/" in event:
            compiling.append((time.perf_counter() - seconds, time.perf_counter()))

    sys.modules["jax"].monitoring.register_event_duration_secs_listener(listen)
    if status := cli.main(sys.argv[1:]):
        sys.exit(status)
    found = {stage: covered(own + compiling) - covered(compiling) for stage, own in spans.items()}
    print(json.dumps(found | {"compile": covered(compiling)}))


if __name__ == "__main__":
    main()
