"""What every estimator does with its input, and how it shows itself."""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, ClassVar, Self, TypeAlias, TypeVar, cast

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted

from .. import migrations
from .._runtime.aliases import ColumnChoice, Device, TableLike
from .._runtime.checks import is_whole, warn
from .._runtime.devices import device_names, named_devices, running_on
from ..graphs.graph import Graph, html_summary
from ..io.reader import open_input
from ..tables import Table
from ..tables.roles import Selection
from .description import Record, described, earlier_record, record_of
from .inputs import read, read_more, warn_of_rows_and_codes
from .saved import from_plain, to_plain

#: A seed, a generator to draw one from, or None for a new one each time.
RandomState: TypeAlias = int | np.random.RandomState | None
Fit = TypeVar("Fit", bound=Callable)
# Fitted attributes that only some kinds of fit set.
_PRIVATE = ("_fitted", "_links", "_series")


def whole_or_not_at_all(fit: Fit) -> Fit:
    """A new fit replaces an earlier one completely, and a failed one leaves it as it was."""

    @wraps(fit)
    def guarded(self: "GraphEstimator", *arguments: object, **options: object) -> object:
        before = dict(vars(self))
        for name in before:
            if name in _PRIVATE or (name.endswith("_") and not name.startswith("_")):
                delattr(self, name)
        try:
            with running_on(self.devices):
                return fit(self, *arguments, **options)
        except BaseException:
            self.__dict__ = before
            raise

    return cast(Fit, guarded)


class GraphEstimator(BaseEstimator):
    """A subclass is a dataclass of its arguments, so an old pickle has defaults for new ones."""

    graph_: Graph
    _name: ClassVar[str]  # The method's, which a user's subclass keeps.
    _record: Record
    columns: ColumnChoice | None
    layer: str | None
    random_state: RandomState
    devices: Sequence[Device] | None = None

    def _read(self, x: TableLike, is_samples: bool = True) -> Selection:
        arguments = self.get_params(deep=False)
        selection = read(x, arguments)
        table, names, self._chosen = selection.table, selection.names, selection.positions
        self.n_features_in_ = len(names)
        if table.labelled and all(isinstance(name, str) for name in names):
            self.feature_names_in_ = np.array(names, object)
        if high_levels := table.high_levels:
            self.high_levels_ = high_levels
        if is_samples:
            warn_of_rows_and_codes(table, bool(arguments.get("lags")))
        return selection

    def _read_more(self, x: TableLike, fitted: Table) -> Table:
        x = open_input(x, self.layer, getattr(self, "categorical", None))
        return read_more(x, fitted, self._chosen, self.n_features_in_, type(self).__name__)

    def _seed(self) -> int:
        if is_whole(self.random_state):
            return int(self.random_state)
        return int(check_random_state(self.random_state).randint(2**31))

    def _arguments(self) -> dict[str, Any]:
        seed = int(self.random_state) if is_whole(self.random_state) else None
        return self.get_params(deep=False) | {"seed": seed}

    def _record_of(self, selection: Selection) -> Record:
        return record_of(self._name, self._arguments(), selection)

    def _how(self) -> str | None:
        """The sentences on a method that a record cannot tell."""
        return None

    def _recorded(self) -> Record:
        check_is_fitted(self)
        if "_record" in vars(self):
            return self._record
        ranks = getattr(getattr(self, "_fitted", None), "ranks", None)
        return earlier_record(self._name, self._arguments(), ranks and ranks.n, self.graph_.n_nodes)

    def describe(self) -> str:
        """A paragraph for a methods section, which saved pages and GraphML also carry.

        Returns:
            The data's size, what was set aside or adjusted for, the settings, the rule that chose
            the edges, the version and the paper to cite, all as they were at the fit.
        """
        record, bandwidth = self._recorded(), getattr(self, "bandwidth_", None)
        graph = self.graph_
        return graph.description or described(graph, record, bandwidth, self._how()).description

    def score_samples(self, X: TableLike) -> np.ndarray:
        raise NotImplementedError

    def score(self, X: TableLike, y: object = None) -> float:
        """The mean of :meth:`score_samples`, as scikit-learn's model selection uses it.

        Args:
            X: New rows of the fitted columns.
            y: Ignored.

        Returns:
            The mean log-density, in nats. Higher is better.
        """
        return float(self.score_samples(X).mean())

    def __sklearn_clone__(self) -> Self:
        """Devices cannot be copied, so a clone shares them."""
        bare = object.__new__(type(self))
        bare.__dict__ = vars(self) | {"devices": None}
        twin = BaseEstimator.__sklearn_clone__(bare)
        return twin if self.devices is None else twin.set_params(devices=self.devices)

    def __getstate__(self) -> dict[str, Any]:
        state = migrations.stamped(to_plain(super().__getstate__()))
        if state.get("devices") is not None:
            state["devices"], state["_device_names"] = None, device_names(state["devices"])
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = from_plain(migrations.upgraded(state))
        if names := state.pop("_device_names", None):
            state["devices"] = named_devices(names)
            if state["devices"] is None:
                warn(f"This machine lacks the saved devices {names}, so the default ones are used.")
        super().__setstate__(state)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "graph_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _repr_html_inner(self) -> str:
        if not hasattr(self, "graph_"):
            return super()._repr_html_inner()
        return html_summary(self.graph_, repr(self))

    def _repr_mimebundle_(self, **options: object) -> dict[str, str]:
        return {"text/plain": repr(self), "text/html": self._repr_html_inner()}
