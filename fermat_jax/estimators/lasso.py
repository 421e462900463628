"""The Gaussian baselines: the graphical lasso and its refit, on values or normal scores."""

import numbers
import threading
import warnings
from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.covariance import graphical_lasso
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._runtime.aliases import ColumnChoice, TableLike
from .._runtime.checks import check_choice, check_count, is_whole, warn
from .._runtime.memory import require_memory
from ..copula.intervals import normal_scores, rank_intervals
from ..graphs.graph import Graph
from ..migrations import public
from ..tables import Table
from ..tables.diagnostics.shared_causes import warn_of_shared_cause
from ..tables.precision import warn_of_rounding
from ..tables.ranks import rank
from ..tables.selection import split
from .base import GraphEstimator, RandomState, whole_or_not_at_all
from .description import described

_USER = "The graphical lasso"
_ZERO = 1e-8
_LARGEST_CONDITION = 1e10
# Threads share their warning filters, and two that change them at once leave them changed.
_FILTERS = threading.Lock()


@public
@dataclass(eq=False, repr=False)
class GLasso(GraphEstimator):
    """scikit-learn's graphical lasso, with the penalty that held-out rows or the EBIC choose.

    Columns are standardised for the solver, so units do not matter. A penalty at which the solver
    fails or the precision matrix is near singular is skipped, with a warning.

    Args:
        penalties: The penalties to try, on the scale of correlations, or how many to spread from
            the largest correlation down to a twentieth of it.
        refit: Estimate each support again without a penalty, and score that.
        criterion: ``"holdout"``, the paper's rule, is the likelihood of held-out rows. ``"ebic"``
            fits all rows, and finds a much sparser graph. For E edges it takes the least
            -2 log-likelihood + E log n + 4 γ E log d (Foygel and Drton 2010).
        gamma: That γ, where 0 gives the BIC.
        ranks: Use each column's normal scores, as the nonparanormal does (Liu et al. 2009).
        columns, layer, most_variable, holdout_fraction, random_state: As for :class:`KITE`.

    Attributes:
        graph_: The support, weighted by absolute partial correlation.
        precision_, location_: The fitted Gaussian, in the data's units or in normal scores.
        penalty_: The chosen penalty.
        path_: A frame with each penalty's ``edges``, ``score`` and reason if ``skipped``. The
            score is the held-out log-likelihood of a row, or minus the EBIC.
    """

    _name = "GLasso"
    penalties: int | ArrayLike = 15
    _: KW_ONLY
    refit: bool = False
    criterion: str = "holdout"
    gamma: float = 0.5
    ranks: bool = False
    columns: ColumnChoice | None = None
    layer: str | None = None
    most_variable: int | None = None
    holdout_fraction: float = 0.5
    random_state: RandomState = 0

    @whole_or_not_at_all
    def fit(self, X: TableLike, y: object = None, *, holdout: TableLike = None) -> Self:
        """Find the graph at each penalty, and keep the best.

        Args:
            X: Samples in rows, which must be numbers without missing values.
            y: Ignored.
            holdout: The rows to score. The default is a ``holdout_fraction`` of ``X``.

        Returns:
            The estimator itself.
        """
        check_choice("criterion", self.criterion, ("holdout", "ebic"))
        if not isinstance(self.gamma, numbers.Real) or not 0 <= self.gamma < np.inf:
            raise ValueError(
                f"gamma must be a number of at least 0, such as 0.5; got {self.gamma!r}."
            )
        if self.criterion == "ebic" and holdout is not None:
            raise ValueError('holdout= is used only with criterion="holdout".')
        table = (selection := self._read(X)).table
        warn_of_shared_cause(table, rank(table))
        given = None if holdout is None else self._read_more(holdout, table)
        held = table.take_rows(np.arange(0))
        if self.criterion == "holdout":
            # By position, so that a sweep that an earlier version began ends as it would have.
            rows = np.arange(table.n)
            table, held = split(table, given, self.holdout_fraction, self._seed(), rows)
        table.require_rows()
        require_memory(
            table.d * (80 * table.d + 32 * (table.n + held.n)),
            _USER,
            "Choose fewer columns, or use KITE.",
        )
        x, unseen = self._values(table, held)
        location, scale = x.mean(0), np.where(table.summary.constant, 1, x.std(0))
        z = np.where(table.summary.constant, 0, (x - location) / scale)
        correlation = z.T @ z / len(z)
        np.fill_diagonal(correlation, 1)
        path: list[tuple] = []
        best = None
        for penalty in self._penalties(correlation):
            try:
                precision = self._solve(correlation, penalty)
            except (FloatingPointError, np.linalg.LinAlgError) as error:
                path.append((penalty, np.nan, np.nan, str(error)))
                continue
            edges = np.count_nonzero(np.triu(precision, 1))
            if self.criterion == "ebic":
                cost = np.log(table.n) + 4 * self.gamma * np.log(table.d)
                score = 2 * _log_density(z, precision).sum() - edges * cost
            else:
                score = _log_density((unseen - location) / scale, precision).mean()
                score -= np.log(scale).sum()
            path.append((penalty, edges, score, None))
            if best is None or score > best[0]:
                best = score, penalty, precision
        self.path_ = pd.DataFrame(path, columns=["penalty", "edges", "score", "skipped"])
        skipped = self.path_.dropna(subset="skipped")
        if best is None:
            raise ValueError(f"Every penalty failed ({path[0][3]}). Try larger penalties.")
        if len(skipped):
            listed = ", ".join(f"{penalty:.3g}" for penalty in skipped.penalty)
            warn(f"Skipped the penalties {listed}: near-singular covariance. See path_.")
        self.penalty_: float = best[1]
        self.location_: np.ndarray = location
        self.precision_: np.ndarray = (precision := best[2]) / np.outer(scale, scale)
        self._template: Table = table.take_rows(np.arange(0))
        self._record = self._record_of(selection)
        graph = partial_correlation_graph(precision, table.names)
        self.graph_ = described(graph, self._record, method=self._how())
        return self

    def _how(self) -> str:
        of = "the correlations" + " of normal scores" * bool(self.ranks)
        again = ", and again without a penalty on its support" * bool(self.refit)
        penalty = f"of {self.penalty_:.3g} " if hasattr(self, "penalty_") else ""
        rule = "the likelihood of held-out rows"
        if self.criterion == "ebic":
            rule = f"the extended BIC with gamma = {self.gamma:g} (Foygel and Drton 2010)"
        return (
            f"The graphical lasso (Friedman et al. 2008) was fitted to {of}{again}. The penalty "
            f"{penalty}was chosen by {rule}."
        )

    def _values(self, table: Table, held: Table) -> list[np.ndarray]:
        """The rows to fit and those to score, if there are any. They are ranked together."""
        parts = [_rows(part, not self.ranks) for part in (table, held) if part.n]
        table.summary.warn_of_uninformative()
        if not self.ranks:
            warn_of_rounding(table.values, table.names, np.dtype(float), _USER)
        x = np.vstack(parts)
        x = normal_scores(rank_intervals(x.T.copy())).T if self.ranks else x
        return np.split(x.astype(float), [table.n])

    def score_samples(self, X: TableLike) -> np.ndarray:
        """The log-density of the fitted Gaussian.

        Args:
            X: New rows of the fitted columns.

        Returns:
            One value for each row, in nats.
        """
        check_is_fitted(self)
        if self.ranks:
            raise ValueError(
                "A Gaussian of normal scores is no density of values. Use ranks=False."
            )
        x = _rows(self._read_more(X, self._template)).astype(float)
        return _log_density(x - self.location_, self.precision_)

    def _penalties(self, correlation: np.ndarray) -> np.ndarray:
        if is_whole(self.penalties):
            top = max(np.abs(np.triu(correlation, 1)).max(), 1e-3)
            return np.geomspace(top, top / 20, check_count("penalties", self.penalties))
        values = np.atleast_1d(np.asarray(self.penalties, float))
        if not values.size or not (values > 0).all():
            raise ValueError(
                f"penalties must be a count or positive numbers; got {self.penalties}."
            )
        return np.sort(values)[::-1]

    def _solve(self, correlation: np.ndarray, penalty: float) -> np.ndarray:
        if len(correlation) == 1:
            return correlation
        with _FILTERS, warnings.catch_warnings():
            # The duality gap stalls just above its tolerance long after the support has settled.
            warnings.simplefilter("ignore", ConvergenceWarning)
            _, precision = graphical_lasso(
                correlation, penalty, tol=1e-3, enet_tol=1e-6, max_iter=50
            )
        precision = np.where(np.abs(precision) > _ZERO, precision, 0)
        if self.refit:
            precision = refit(correlation, precision != 0)
        values = np.linalg.eigvalsh(precision)
        if not values[0] > values[-1] / _LARGEST_CONDITION:
            raise FloatingPointError("the precision matrix is near singular")
        return precision


def refit(covariance: np.ndarray, support: np.ndarray, sweeps: int = 200) -> np.ndarray:
    """The maximum-likelihood precision matrix on a support, by regressing one node at a time.

    scikit-learn's solver takes one penalty for all entries, so it cannot do this step.
    """
    d = len(covariance)
    neighbours = [np.flatnonzero(row) for row in support & ~np.eye(d, dtype=bool)]
    fitted, slopes = covariance.copy(), np.zeros((d, d))
    for _ in range(sweeps):
        before = fitted.copy()
        for k, near in enumerate(neighbours):
            slopes[k, near] = np.linalg.solve(fitted[np.ix_(near, near)], covariance[near, k])
            fitted[k] = fitted[:, k] = slopes[k, near] @ fitted[near]
            fitted[k, k] = covariance[k, k]
        if np.abs(fitted - before).max() < 1e-7:
            residual = covariance.diagonal() - (slopes * fitted).sum(1)
            if not residual.min() > 1 / _LARGEST_CONDITION:
                break
            precision = (np.eye(d) - slopes) / residual[:, None]
            return (precision + precision.T) / 2
    raise FloatingPointError("the unpenalised estimate does not exist on this support")


def partial_correlation_graph(precision: np.ndarray, names: list[Hashable]) -> Graph:
    edges = np.argwhere(np.abs(np.triu(precision, 1)) > _ZERO)
    partial = -precision[tuple(edges.T)] / np.sqrt(precision.diagonal()[edges].prod(1))
    graph = Graph(
        edges, np.abs(partial), names, {"partial_correlation": partial}, None, False, False
    )
    return graph.select(np.argsort(-graph.weights, kind="stable"))


def _rows(table: Table, needs_finite: bool = True) -> np.ndarray:
    table.summary.require_ordered(_USER)
    table.summary.require_complete(_USER)
    if needs_finite:
        table.summary.require_finite(_USER)
    return table.block(np.arange(table.d)).T


def _log_density(centred: np.ndarray, precision: np.ndarray) -> np.ndarray:
    quadratic = (centred @ precision * centred).sum(1)
    return (np.linalg.slogdet(precision / (2 * np.pi))[1] - quadratic) / 2
