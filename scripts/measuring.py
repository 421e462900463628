"""What the scripts share: timing, peers in R and in git, and Markdown tables."""

import os
import platform
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

ROOT = Path(__file__).resolve().parents[1]


def seconds(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def first_and_warm(work: Callable[[], Any], repeats: int = 3) -> tuple[float, float]:
    """The first call's time, which includes compiling, and the median of the next ones."""
    return seconds(work), float(np.median([seconds(work) for _ in range(repeats)]))


def processor() -> str:
    """Its name, and on Linux the instructions that decide the speed of products."""
    if not (path := Path("/proc/cpuinfo")).exists():
        return platform.processor()
    text = path.read_text()
    name = re.search(r"model name\s*: (.*)", text)
    flags = [
        flag for flag in ("avx2", "avx512f", "avx512_bf16", "amx_bf16") if flag in text.split()
    ]
    return f"{name[1] if name else platform.machine()} ({', '.join(flags)})"


def markdown(frame: pd.DataFrame, digits: int = 2) -> str:
    def cell(value: Any) -> str:
        return f"{value:,.{digits}f}" if isinstance(value, float) else str(value)

    rows = [list(frame.columns), ["---"] * frame.shape[1], *frame.itertuples(index=False)]
    return "\n".join("| " + " | ".join(map(cell, row)) + " |" for row in rows) + "\n"


def keep(frame: pd.DataFrame, name: str) -> None:
    """Write the full numbers behind a page of the manual."""
    (folder := ROOT / "docs" / "results").mkdir(exist_ok=True)
    frame.round(4).to_csv(folder / f"{name}.csv", index=False)


@contextmanager
def checkout(revision: str | None) -> Iterator[dict[str, str]]:
    """The environment in which a child process, run with ``python -P``, imports that revision.

    It is empty if there is no revision.
    """
    if revision is None:
        yield {}
        return
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", revision, "fermat_jax"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield os.environ | {"PYTHONPATH": os.pathsep.join([folder, str(ROOT)])}


@cache
def has_r_package(name: str) -> bool:
    check = ["Rscript", "-e", f"library({name})"]
    if shutil.which("Rscript") and not subprocess.run(check, capture_output=True).returncode:
        return True
    print(f"Skipping R's {name}, which is not installed (on Debian: r-cran-{name}).")
    return False


class PeerResult(NamedTuple):
    scores: np.ndarray
    chosen: np.ndarray
    seconds: float


def run_r(method: str, x: np.ndarray, threads: int) -> dict[str, PeerResult]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savetxt(folder / "x.csv", x, delimiter=",")
        command = [
            "Rscript",
            Path(__file__).with_name("peers.R"),
            method,
            folder / "x.csv",
            f"{name}/",
        ]
        limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
        subprocess.run(command, check=True, env=os.environ | limits)
        found = sorted(
            path.name.removesuffix("_seconds.txt") for path in folder.glob("*_seconds.txt")
        )
        return {
            peer: PeerResult(
                *(np.loadtxt(folder / f"{peer}_{part}.txt") for part in PeerResult._fields)
            )
            for peer in found
        }
