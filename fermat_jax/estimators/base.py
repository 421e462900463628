"""What every estimator does with its input, and how it shows itself."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Self, TypeVar, cast

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from .._checks import is_whole, listed, warn
from .._devices import device_names, named_devices, running_on
from ..graphs import summary
from ..graphs.graph import Graph
from ..tables import Table, as_table
from ..tables.convert import load
from ..tables.independence import warn_of_dependent_rows
from ..tables.selection import choose, split_rows, take

Fit = TypeVar("Fit", bound=Callable)


def whole_or_not_at_all(fit: Fit) -> Fit:
    """A new fit replaces an earlier one completely, and a failed one leaves it as it was."""

    @wraps(fit)
    def guarded(self: Any, *arguments: Any, **options: Any) -> Any:
        before = dict(vars(self))
        for name in before:
            if name.endswith("_") and not name.startswith("_"):
                delattr(self, name)
        try:
            with running_on(self.devices):
                return fit(self, *arguments, **options)
        except BaseException:
            self.__dict__ = before
            raise

    return cast(Fit, guarded)


class GraphEstimator(BaseEstimator):
    """A fitted subclass has ``graph_``."""

    graph_: Graph
    columns: Any
    random_state: Any
    holdout_fraction: float
    devices: Any = None

    def _read(self, x: Any, is_samples: bool = True) -> Table:
        """The table to fit."""
        table, self._input_names, self._chosen = choose(x, self.columns)
        self._labelled = table.labelled
        self.n_features_in_ = len(self._input_names)
        if table.labelled and all(isinstance(name, str) for name in self._input_names):
            self.feature_names_in_ = np.array(self._input_names, object)
        if is_samples:
            warn_of_dependent_rows(table)
        return table

    def _read_more(self, x: Any, fitted: Table) -> Table:
        """New rows of the fitted variables. A frame's columns are matched by name."""
        x, positions = load(x), self._chosen
        if isinstance(x, pd.DataFrame) and self._labelled:
            if lost := [name for name in fitted.names if name not in x.columns]:
                raise ValueError(
                    f"The feature names should match those seen in fit; {listed(lost)} is missing."
                )
            positions = x.columns.get_indexer_for(fitted.names)
        elif (width := (x := as_table(x)).d) != self.n_features_in_:
            raise ValueError(
                f"X has {width} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input."
            )
        return take(x, positions).coded_as(fitted)

    def _split(self, table: Table, holdout: Any) -> tuple[Table, Table]:
        if holdout is not None:
            return table, self._read_more(holdout, table)
        kept, held = split_rows(table.n, self.holdout_fraction, self._seed())
        return table.take_rows(kept), table.take_rows(held)

    def _seed(self) -> int:
        if is_whole(self.random_state):
            return int(self.random_state)
        return int(check_random_state(self.random_state).randint(2**31))

    def score_samples(self, X: Any) -> np.ndarray:
        raise NotImplementedError

    def score(self, X: Any, y: Any = None) -> float:
        """The mean log-density of the rows, in nats."""
        return float(self.score_samples(X).mean())

    def __sklearn_clone__(self) -> Self:
        """Devices cannot be copied, so a clone shares them."""
        settings = self.get_params(deep=False)
        copies = {name: clone(settings[name], safe=False) for name in settings if name != "devices"}
        return type(self)(**settings | copies)

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if state.get("devices") is not None:
            state["devices"], state["_device_names"] = None, device_names(state["devices"])
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if names := state.pop("_device_names", None):
            state["devices"] = named_devices(names)
            if state["devices"] is None:
                warn(f"This machine lacks the saved devices {names}, so the default ones are used.")
        super().__setstate__(state)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "graph_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _check_fitted(self) -> None:
        check_is_fitted(self)

    def _repr_html_inner(self) -> str:
        if not hasattr(self, "graph_"):
            return super()._repr_html_inner()
        return summary.html(self.graph_, repr(self))

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        return {"text/plain": repr(self), "text/html": self._repr_html_inner()}
