"""The edges that unrelated columns get in misleading tables, and the notes that sound ones get."""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import fermat_jax as fj
from fermat_jax.estimators.inputs import ranked, read
from fermat_jax.estimators.settings import Settings
from scripts.measuring import keep, markdown
from scripts.studies import awkward

ESTIMATORS = fj.KITE, fj.ConditionalKITE
KINDS = {
    "Series, seasons and stacked subjects": awkward.SERIAL,
    "Copies, ids and dates": awkward.GROUPED,
    "Counts and proportions": awkward.COUNTED,
    "Codes for a missing value": awkward.CODED,
}
#: Sound tables are drawn with these numbers of rows and columns.
SHAPES = [(30, 30), (60, 3), (60, 30), (200, 6), (200, 30), (500, 20), (1000, 4), (600, 40)]


def told(x: object, **arguments: object) -> list[str]:
    """Return the notes and warnings of a fit, without measuring any pair."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        settings = Settings.of("KITE", arguments)
        ranked(settings, read(settings, x).table)
    return [str(one.message) for one in caught]


def false_edges(tables: int, rng: np.random.Generator) -> Iterator[dict]:
    """Yield each table's mean numbers of edges, by default and when it is taken as it is."""
    for kind, makers in KINDS.items():
        for name, make in makers.items():
            edges = []
            for x in (make(rng, 500, 20) for _ in range(tables)):
                # Adding a half makes a code a plain number.
                raw = x + 0.5 if makers is awkward.CODED else x
                plain = fj.KITE(independent_rows=True, library_size=False).fit(raw)
                fits = [plain, *(estimator().fit(x) for estimator in ESTIMATORS)]
                edges.append([model.graph_.n_edges for model in fits])
            columns = "KITE, as it is", "KITE", "ConditionalKITE"
            yield {"kind": kind, "table": name} | dict(zip(columns, np.mean(edges, 0), strict=True))


def real_pairs(tables: int, rng: np.random.Generator) -> Iterator[dict]:
    """Yield how many of ten links are found, and how many false edges beside them."""
    for name in ("AR(0.9)", "Stacked subjects", "A season", "Random walks"):
        row: dict[str, object] = {"ten links among": name}
        draws = [awkward.in_pairs(awkward.SERIAL[name](rng, 500, 20)) for _ in range(tables)]
        for estimator in ESTIMATORS:
            are_real = [np.ptp(estimator().fit(x).graph_.edges // 2, 1) == 0 for x in draws]
            found, false = np.mean([(real.sum(), (~real).sum()) for real in are_real], 0)
            row[estimator.__name__] = f"{found:.1f} found, {false:.1f} false"
        yield row


def false_alarms(tables: int, rng: np.random.Generator) -> pd.Series:
    """Return for each sound kind the share of its tables that get a note or a warning."""
    return pd.Series(
        {
            name: np.mean([bool(told(make(rng, *shape))) for shape in SHAPES * tables])
            for name, make in awkward.SOUND.items()
        }
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1000, help="lower ones chose the design")
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    random = np.random.default_rng(options.seed)
    edges = pd.DataFrame(false_edges(options.tables, random))
    keep(edges, "remedies")
    by_kind = edges.drop(columns="table").groupby("kind", sort=False)
    ranges = by_kind.agg(lambda means: f"{means.min():.1f} to {means.max():.1f}")
    print(markdown(ranges.reset_index()))
    print(markdown(pd.DataFrame(real_pairs(options.tables, random))))
    alarms = false_alarms(options.tables, random)
    print(
        f"Sound tables with a note or a warning: {alarms.mean():.2%}", alarms.nlargest(6), sep="\n"
    )
