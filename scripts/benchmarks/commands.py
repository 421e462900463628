"""Whole ``fermat-jax fit`` commands from a cold start, beside parmigene's whole job.

Each is a new process with no compile cache. Another revision runs in turns with this one.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.datasets import load_breast_cancer

from scripts.benchmarks.tables import factor_model, sparse_counts
from scripts.measuring import ROOT, checkout, has_r_package, markdown, seconds

PYTHON = sys.executable, "-P"
HERE = os.environ | {"PYTHONPATH": str(ROOT)}
STAGES = ["import", "read", "rank", "adjust", "compile", "pairs", "graph", "test"]
# Timing stops after this many turns, or once this many seconds have gone.
TURNS, SECONDS = 3, 45
# parmigene is stopped after so many seconds.
PATIENCE = 120


class Job(NamedTuple):
    name: str
    file: Path
    regulators: Path | None = None
    library_size: bool = False
    method: str = "kite"

    def arguments(self, folder: Path) -> list[object]:
        flags = ["--regulators", self.regulators] * bool(self.regulators)
        flags += ["--library-size"] * self.library_size
        flags += ["--method", self.method]
        return ["fit", self.file, *flags, "--no-cache", "-q", "-o", folder / "edges.csv"]


def with_both_methods(job: Job) -> tuple[Job, Job]:
    return job, job._replace(name="the same with ConditionalKITE", method="conditional")


def jobs(data: Path | None, folder: Path) -> Iterator[Job]:
    import anndata

    load_breast_cancer(as_frame=True).data.to_csv(folder / "small.csv", index=False)
    yield Job("breast cancer, 569 × 30", folder / "small.csv")
    if data is not None:
        returns = np.log(pd.read_csv(data / "sp500" / "prices.csv")).diff()[1:]
        returns.to_csv(folder / "returns.csv", index=False)
        yield from with_both_methods(Job("sp500 returns, 1,257 × 452", folder / "returns.csv"))
        field = data / "field" / "bsubtilis"
        name = "bsubtilis with regulators, 266 × 4,218"
        yield from with_both_methods(Job(name, field / "data.csv.gz", field / "regulators.txt"))
    anndata.AnnData(sparse_counts(10_000, 1000)).write(folder / "counts.h5ad")
    yield Job("counts with library size, 10,000 × 1,000", folder / "counts.h5ad", None, True)
    wide = pd.DataFrame(factor_model(100, 20_000).round(4)).add_prefix("g")
    wide.to_csv(folder / "wide.csv", index=False)
    yield from with_both_methods(Job("factor model, 100 × 20,000", folder / "wide.csv"))


def run(
    *command: object, environment: dict[str, str] | None = None, limit: float | None = None
) -> str:
    done = subprocess.run(
        list(map(str, command)), env=environment, capture_output=True, text=True, timeout=limit
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return done.stdout


def parmigene(job: Job, folder: Path, ours: float) -> str:
    """It reads no .h5ad and adjusts for nothing, and it is no peer of ConditionalKITE."""
    if job.library_size or job.method != "kite" or not has_r_package("parmigene"):
        return ""
    command = ["Rscript", ROOT / "scripts" / "parmigene.R", job.file, folder / "peer.csv"]
    try:
        took = seconds(lambda: run(*command, *filter(None, [job.regulators]), limit=PATIENCE))
    except subprocess.TimeoutExpired:
        return f"over {PATIENCE / ours:.0f}×"
    return f"{took / ours:.2g}×"


def in_turns(arguments: Sequence[object], release: dict[str, str]) -> np.ndarray:
    """The seconds that a command takes here, and then in the other revision if there is one."""
    command, turns = (*PYTHON, "-m", "fermat_jax", *arguments), []
    while len(turns) < TURNS and np.sum(turns) < SECONDS:
        versions = filter(None, (HERE, release))
        turns.append([seconds(partial(run, *command, environment=one)) for one in versions])
    return np.median(turns, 0)


def measure(job: Job, folder: Path, release: dict[str, str]) -> dict[str, object]:
    now, *before = in_turns(job.arguments(folder), release)
    stages = json.loads(
        run(*PYTHON, "-m", "scripts.benchmarks.stages", *job.arguments(folder), environment=HERE)
    )
    peers = {"other revision": f"{before[0] / now:.2f}×"} if before else {}
    peers["parmigene"] = parmigene(job, folder, now)
    return {
        "Table": job.name,
        "Seconds": now,
        **{name.title(): stages[name] for name in STAGES},
        **peers,
    }


def report(data: Path | None, against: str | None) -> None:
    with tempfile.TemporaryDirectory() as name, checkout(against) as release:
        rows = [measure(job, Path(name), release) for job in jobs(data, Path(name))]
    print(markdown(pd.DataFrame(rows), 1))
    imports = "import jax, pandas, scipy.sparse, scipy.special"
    took = np.median([seconds(lambda: run(sys.executable, "-c", imports)) for _ in range(TURNS)])
    print(f"`{imports}` alone takes {took:.1f} s.\n")
