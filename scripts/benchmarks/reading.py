"""Reading a CSV with ``fj.read_table``, as a multiple of the time of ``pandas.read_csv``.

    python -m scripts.benchmarks.reading [--against REVISION]

A small file's first read is timed in new processes, with its imports, in turns with that revision.
"""

import argparse
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import fermat_jax as fj
from scripts.benchmarks.commands import HERE, PYTHON, run
from scripts.benchmarks.tables import factor_model
from scripts.measuring import checkout, markdown, processor

TURNS = 5
FIRST_READ = """
import sys, time
started = time.process_time()
import fermat_jax
fermat_jax.read_table(sys.argv[1])
print(time.process_time() - started)
"""


def numbers(n: int, d: int, missing: float = 0) -> pd.DataFrame:
    """Return values with six decimals, of which this share is missing."""
    frame = pd.DataFrame(factor_model(n, d).round(6)).add_prefix("v")
    return frame.mask(np.random.default_rng(0).random((n, d)) < missing)


def writers() -> Iterator[tuple[str, Callable[[Path], object]]]:
    """Yield the name of each file, and a function that writes it."""
    yield "2,000 × 1,000", partial(numbers(2000, 1000).to_csv, index=False)
    exact = pd.DataFrame(factor_model(2000, 1000).astype(float)).add_prefix("v")
    yield "with 17 digits", partial(exact.to_csv, index=False)
    gaps = numbers(2000, 1000, missing=0.01)
    yield "with 1% empty cells", partial(gaps.to_csv, index=False)
    yield "with 1% NA", partial(gaps.to_csv, index=False, na_rep="NA")
    yield "with 1% empty cells and sample names", gaps.rename("s{}".format).to_csv
    counts = np.exp(numbers(2000, 1000)).astype(int)
    yield "2,000 × 1,000 counts", partial(counts.to_csv, index=False)
    yield "100 × 20,000", partial(numbers(100, 20_000).to_csv, index=False)
    tall = numbers(400_000, 5)
    yield "400,000 × 5", partial(tall.to_csv, index=False)
    yield "with sample names", tall.rename("s{}".format).to_csv
    sites = np.random.default_rng(0).choice(["gut", "skin", "mouth"], len(tall))
    yield "with a category", partial(tall.assign(site=sites).to_csv, index=False)


def seconds(read: Callable[[Path], object], path: Path) -> float:
    started = time.perf_counter()
    read(path)
    return time.perf_counter() - started


def beside_pandas(name: str, path: Path) -> dict[str, str]:
    """Return a row of the report, with the least time of each reader."""
    readers = pd.read_csv, fj.read_table
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        turns = [[seconds(read, path) for read in readers] for _ in range(TURNS)]
    theirs, ours = np.min(turns, 0)
    print(f"Timed {name}.", file=sys.stderr)
    return {
        "File": name,
        "pandas": f"{theirs:.2f} s",
        "`read_table`": f"{ours:.2f} s",
        "Ratio": f"{ours / theirs:.2f}",
    }


def first_read(path: Path, against: str | None) -> str:
    """Return a sentence on the time of a new process's first read."""
    numbers(500, 20).to_csv(path, index=False)
    with checkout(against) as release:
        command = partial(run, *PYTHON, "-c", FIRST_READ, path)
        versions = list(filter(None, (HERE, release)))
        turns = [[float(command(environment=one)) for one in versions] for _ in range(TURNS)]
    now, *before = np.min(turns, 0)
    compared = f", and {before[0]:.2f} s in {against}" if before else ""
    return f"The first read of 500 × 20, with its imports, takes {now:.2f} s{compared}."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="REVISION", help="also time the first read there")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path, rows = Path(folder, "x.csv"), []
        for name, write in writers():
            write(path)
            rows.append(beside_pandas(name, path))
        print(f"On {processor()}, with pandas {pd.__version__}.\n")
        print(markdown(pd.DataFrame(rows)))
        print(first_read(path, options.against))


if __name__ == "__main__":
    main()
