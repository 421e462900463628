"""Other people's methods, each with its usual settings, and a cache of their results.

PORTIA, FLOP and MIIC need ``pip install portia-grn flopsearch pyagrum``. huge needs R.
"""

import hashlib
import importlib.util
import pickle
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import rel_entr
from sklearn.covariance import LedoitWolf
from sklearn.ensemble import ExtraTreesRegressor

from fermat_jax.copula.intervals import normal_scores, rank_intervals
from fermat_jax.io.writing import atomic_write
from scripts.measuring import has_r_package, run_r
from scripts.studies.field import Known


class Found(NamedTuple):
    """A method gives a ranking, a graph or both, as d × d matrices."""

    scores: np.ndarray | None = None
    chosen: np.ndarray | None = None
    seconds: float = np.nan


def is_text(known: Known) -> np.ndarray:
    return np.array([dtype.kind not in "biuf" for dtype in known.frame.dtypes])


def numbers(known: Known) -> np.ndarray:
    """Categories as alphabetical codes, and missing values as the column's median."""
    columns = [
        pd.Series(pd.factorize(column, sort=True)[0], column.index).mask(column.isna())
        if text
        else column
        for text, (_, column) in zip(is_text(known), known.frame.items(), strict=True)
    ]
    frame = pd.concat(columns, axis=1, ignore_index=True).astype(float)
    return frame.fillna(frame.median()).to_numpy()


def scores_of(known: Known) -> np.ndarray:
    return normal_scores(rank_intervals(numbers(known).T)).T


def levels(known: Known) -> np.ndarray:
    """Numbers are cut into quartiles."""
    x = numbers(known)
    quartiles = (x > np.quantile(x, [0.25, 0.5, 0.75], axis=0)[:, None]).sum(0)
    return np.where(is_text(known), x, quartiles).astype(int)


def counted_information(x: np.ndarray) -> np.ndarray:
    """The plug-in estimate, from the table of counts of every pair of columns."""
    indicators = [column[:, None] == np.unique(column) for column in x.T]
    starts = np.cumsum([0, *(block.shape[1] for block in indicators[:-1])])
    ones = np.hstack(indicators).astype(float)
    joint, shares = ones.T @ ones / len(x), ones.mean(0)
    terms = rel_entr(joint, np.outer(shares, shares))
    mi = np.add.reduceat(np.add.reduceat(terms, starts, 0), starts, 1)
    return mi - np.diag(mi.diagonal())


def information(known: Known) -> np.ndarray:
    if is_text(known).any():
        return counted_information(levels(known))
    squares = np.nan_to_num(np.corrcoef(scores_of(known).T)) ** 2
    np.fill_diagonal(squares, 0)
    return -np.log1p(-np.minimum(squares, 1 - 1e-9)) / 2


def clr(known: Known) -> Found:
    mi = information(known)
    z = np.maximum(mi - mi.mean(0), 0) / np.maximum(mi.std(0), 1e-12)
    return Found(np.hypot(z, z.T))


def average_product(known: Known) -> Found:
    mi = information(known)
    return Found(mi - np.outer(mi.mean(0), mi.mean(0)) / mi.mean())


def partial_correlations(precision: np.ndarray) -> np.ndarray:
    return np.abs(precision) / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))


def shrunk_partial(known: Known) -> Found:
    covariance = LedoitWolf(store_precision=False).fit(scores_of(known)).covariance_
    return Found(partial_correlations(np.linalg.inv(covariance)))


def genie3(known: Known) -> Found:
    """GENIE3's rule on extra trees. It has 1,000 trees for each target, and this 25 to 100."""
    x = numbers(known)
    x, (n, d) = (x - x.mean(0)) / np.maximum(x.std(0), 1e-12), x.shape
    trees, scores = int(np.clip(2e6 / (n * d), 25, 100)), np.zeros((d, d))
    for target in range(d):
        inputs = np.setdiff1d(
            np.arange(d) if known.regulators is None else known.regulators, target
        )
        forest = ExtraTreesRegressor(trees, max_features="sqrt", random_state=0)
        scores[inputs, target] = forest.fit(x[:, inputs], x[:, target]).feature_importances_
    return Found(scores)


def portia(known: Known) -> Found:
    import portia

    dataset, x = portia.GeneExpressionDataset(), numbers(known)
    for row, values in enumerate(x - np.minimum(x.min(0), 0) + 1e-6):
        dataset.add(portia.Experiment(row, values))
    return Found(np.nan_to_num(portia.run(dataset, known.regulators, "fast", verbose=False)))


def flop(known: Known) -> Found:
    import flopsearch

    # It cannot factorise the covariance of constant or repeated columns.
    z = scores_of(known) + 1e-3 * np.random.default_rng(0).normal(size=known.frame.shape)
    return Found(chosen=np.asarray(flopsearch.flop(z / z.std(0), 2.0, restarts=0)) > 0)


def bayesian_network(known: Known, method: str) -> Found:
    import pyagrum

    x = levels(known)
    frame = pd.DataFrame(x).add_prefix("x").map("level {}".format)
    learner, chosen = pyagrum.BNLearner(frame), np.zeros(known.truth.shape, bool)
    learner.setNumberOfThreads(1)
    if method == "miic":
        learner.useMIIC()
    else:
        learner.useGreedyHillClimbing()
        learner.useScoreBDeu()
        learner.setMaxIndegree(4)  # Or else its tables can outgrow the memory.
    for arc in learner.learnDAG().arcs():
        chosen[arc] = True
    return Found(chosen=chosen)


def in_r(known: Known, name: str) -> Found:
    """Constant columns, which R cannot scale, are left out."""
    x, (scores, chosen) = numbers(known), np.zeros((2, *known.truth.shape))
    varying = np.flatnonzero(np.ptp(x, axis=0))
    block = np.ix_(varying, varying)
    scores[block], chosen[block], _ = run_r(name, x[:, varying], 1)[name]
    return Found(scores, chosen)


class Peer(NamedTuple):
    run: Callable[[Known], Found]
    needs: str = ""  # A Python module, or "R " and a package.
    most_columns: float = np.inf  # Beyond this it would take hours.
    takes_text: bool = True

    def applies(self, known: Known) -> bool:
        if len(known.truth) > self.most_columns or (is_text(known).any() and not self.takes_text):
            return False
        if self.needs.startswith("R "):
            return has_r_package(self.needs[2:])
        return not self.needs or importlib.util.find_spec(self.needs) is not None


PEERS = {
    "MI": Peer(lambda known: Found(information(known))),
    "CLR": Peer(clr),
    "MI less average product": Peer(average_product),
    "shrunk partial": Peer(shrunk_partial),
    "GENIE3": Peer(genie3, takes_text=False),
    "PORTIA": Peer(portia, "portia", takes_text=False),
    "huge": Peer(lambda known: in_r(known, "huge_ric"), "R huge", 1000),
    "FLOP": Peer(flop, "flopsearch", 1000),
    "MIIC": Peer(lambda known: bayesian_network(known, "miic"), "pyagrum", 250),
    "hill climbing": Peer(lambda known: bayesian_network(known, "hill"), "pyagrum", 250),
}


def cached(name: str, known: Known, folder: Path) -> Found:
    """A result is kept under the peer's name and a digest of the table."""
    digest = hashlib.sha256(numbers(known).tobytes() + repr(known.regulators).encode()).hexdigest()
    path = folder / f"{name}-{digest[:16]}.pickle"
    if not path.exists():
        started = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            found = PEERS[name].run(known)
        folder.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as stream:
            pickle.dump((found.scores, found.chosen, time.perf_counter() - started), stream)
    return Found(*pickle.loads(path.read_bytes()))
