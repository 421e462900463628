"""The Gaussian baselines: the graphical lasso and its refit, on values or normal scores."""

import numbers
import threading
import warnings
from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple, Self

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
from ..tables.precision import warn_of_rounding
from ..tables.ranks import rank
from ..tables.remedies.glance import Glance
from ..tables.remedies.leftovers import check_shared_cause
from ..tables.remedies.serial import typical_factor
from .base import GraphEstimator, RandomState
from .description import described
from .inputs import read, read_more
from .methods.held_out import split_rows_of
from .record import record_of
from .settings import Settings

_USER = "The graphical lasso"
_ZERO = 1e-8
_LARGEST_CONDITION = 1e10
# Threads share their warning filters, and two that change them at once leave them changed.
_FILTERS = threading.Lock()


class _Step(NamedTuple):
    """One penalty's row of ``path_``."""

    penalty: float
    edges: float = np.nan
    score: float = np.nan
    skipped: str | None = None  # Why the solver failed.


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
        columns, independent_rows, layer, most_variable, holdout_fraction, random_state: As for
            :class:`KITE`.

    Attributes:
        graph_: The support, weighted by absolute partial correlation.
        precision_, location_: The fitted Gaussian, in the data's units or in normal scores.
        penalty_: The chosen penalty.
        path_: A frame with each penalty's ``edges``, ``score`` and reason if ``skipped``. The
            score is the held-out log-likelihood of a row, or minus the EBIC.
    """

    _method = "GLasso"
    penalties: int | ArrayLike = 15
    _: KW_ONLY
    refit: bool = False
    criterion: str = "holdout"
    gamma: float = 0.5
    ranks: bool = False
    columns: ColumnChoice | None = None
    independent_rows: bool = False
    layer: str | None = None
    most_variable: int | None = None
    holdout_fraction: float = 0.5
    random_state: RandomState = 0

    def fit(self, X: TableLike, y: object = None, *, holdout: TableLike = None) -> Self:
        """Find the graph at each penalty, and keep the best.

        Args:
            X: Samples in rows, which must be numbers without missing values.
            y: Ignored.
            holdout: The rows to score. The default is a ``holdout_fraction`` of ``X``.

        Returns:
            The estimator itself.
        """
        self._check_arguments(holdout)
        settings = self._settings()
        selection = read(settings, X)
        table, record = selection.table, record_of(settings, selection)
        check_shared_cause(table, rank(table), refuses=False)
        glance = Glance.at(table) if table.is_serial else None
        rows_per_sample = 1.0 if glance is None else typical_factor(glance)
        template = held = table.take_rows(np.arange(0))
        if self.criterion == "holdout":
            given = None if holdout is None else read_more(settings, holdout, table, record)
            table, held = split_rows_of(settings, table, given)
        table.require_rows()
        needed = table.d * (80 * table.d + 32 * (table.n + held.n))
        require_memory(needed, _USER, "Choose fewer columns, or use KITE.")
        x, unseen = self._values(table, held)
        location, scale = x.mean(0), np.where(table.summary.constant, 1, x.std(0))
        z = np.where(table.summary.constant, 0, (x - location) / scale)
        path, penalty, precision = self._search(
            z, (unseen - location) / scale, scale, rows_per_sample
        )
        graph = partial_correlation_graph(precision, table.names)
        graph = described(graph, record, self._method_in_words(penalty))

        self._begin_storing(record)
        self._record, self._template = record, template
        self.graph_, self.path_, self.penalty_ = graph, path, penalty
        self.location_, self.precision_ = location, precision / np.outer(scale, scale)
        return self

    def _check_arguments(self, holdout: TableLike) -> None:
        check_choice("criterion", self.criterion, ("holdout", "ebic"))
        if not isinstance(self.gamma, numbers.Real) or not 0 <= self.gamma < np.inf:
            raise ValueError(
                f"gamma must be a number of at least 0, such as 0.5; got {self.gamma!r}."
            )
        if self.criterion == "ebic" and holdout is not None:
            raise ValueError('holdout= is used only with criterion="holdout".')

    def _search(
        self, z: np.ndarray, unseen: np.ndarray, scale: np.ndarray, rows_per_sample: float
    ) -> tuple[pd.DataFrame, float, np.ndarray]:
        """Try each penalty on standardised rows. Return the path, the best, and its precision."""
        n, d = z.shape
        correlation = z.T @ z / n
        np.fill_diagonal(correlation, 1)
        steps: list[_Step] = []
        best: tuple[_Step, np.ndarray] | None = None
        for penalty in self._penalties(correlation):
            try:
                precision = self._solve(correlation, penalty)
            except (FloatingPointError, np.linalg.LinAlgError) as error:
                steps.append(_Step(penalty=penalty, skipped=str(error)))
                continue
            edges = int(np.count_nonzero(np.triu(precision, 1)))
            if self.criterion == "ebic":
                cost = np.log(n / rows_per_sample) + 4 * self.gamma * np.log(d)
                score = 2 * _log_density(z, precision).sum() / rows_per_sample - edges * cost
            else:
                score = _log_density(unseen, precision).mean() - np.log(scale).sum()
            steps.append(_Step(penalty=penalty, edges=edges, score=score))
            if best is None or score > best[0].score:
                best = steps[-1], precision
        if best is None:
            raise ValueError(f"Every penalty failed ({steps[0].skipped}). Try larger penalties.")
        if skipped := ", ".join(f"{step.penalty:.3g}" for step in steps if step.skipped):
            warn(f"Skipped the penalties {skipped}: near-singular covariance. See path_.")
        return pd.DataFrame(steps), best[0].penalty, best[1]

    def describe(self) -> str:
        """A paragraph for a methods section, as :meth:`KITE.describe` gives it.

        Returns:
            The data's size, the rule that chose the penalty, and the version.
        """
        check_is_fitted(self)
        method = self._method_in_words(self.penalty_)
        return self.graph_.description or described(self.graph_, self._record, method).description

    def _method_in_words(self, penalty: float | None = None) -> str:
        fitted = "the correlations of normal scores" if self.ranks else "the correlations"
        if self.refit:
            fitted += ", and again without a penalty on its support"
        chosen = "The penalty" if penalty is None else f"The penalty of {penalty:.3g}"
        rule = "the likelihood of held-out rows"
        if self.criterion == "ebic":
            rule = f"the extended BIC with gamma = {self.gamma:g} (Foygel and Drton 2010)"
        return (
            f"The graphical lasso (Friedman et al. 2008) was fitted to {fitted}. {chosen} was "
            f"chosen by {rule}."
        )

    def _values(self, table: Table, held: Table) -> list[np.ndarray]:
        """Return the rows to fit and those to score, if there are any. They are ranked together."""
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
        settings = Settings.of(self._method, {"layer": self.layer})
        x = _rows(read_more(settings, X, self._template, self._record)).astype(float)
        return _log_density(x - self.location_, self.precision_)

    def _penalties(self, correlation: np.ndarray) -> np.ndarray:
        """Return the penalties to try, from the largest down."""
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
        """Return the precision matrix at one penalty. A near-singular one is an error."""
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
    """Find the maximum-likelihood precision matrix on a support, one node's regression at a time.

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
    """Return the graph of a precision matrix's support, the largest partial correlation first."""
    edges = np.argwhere(np.abs(np.triu(precision, 1)) > _ZERO)
    partial = -precision[tuple(edges.T)] / np.sqrt(precision.diagonal()[edges].prod(1))
    attributes = {"partial_correlation": partial}
    graph = Graph(edges, abs(partial), names, attributes, is_information=False, is_distance=False)
    return graph.select(np.argsort(-graph.weights, kind="stable"))


def _rows(table: Table, needs_finite: bool = True) -> np.ndarray:
    """Return the table's values with samples in rows, or say why the lasso cannot take them."""
    table.summary.require_ordered(_USER)
    table.summary.require_complete(_USER)
    if needs_finite:
        table.summary.require_finite(_USER)
    return table.block(np.arange(table.d)).T


def _log_density(centred: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Return each row's log-density under a Gaussian with mean 0."""
    quadratic = (centred @ precision * centred).sum(1)
    return (np.linalg.slogdet(precision / (2 * np.pi))[1] - quadratic) / 2
