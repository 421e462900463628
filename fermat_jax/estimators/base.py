"""What every estimator has: its settings, a record of its input, and a saved form."""

import copy
import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_random_state

from .. import migrations
from .._runtime.aliases import Device, TableLike
from .._runtime.checks import is_whole, warn
from .._runtime.devices import device_names, named_devices
from ..graphs.graph import Graph, html_summary
from .record import Record
from .saved import from_plain, to_plain
from .settings import Settings

#: A seed, a generator to draw one from, or None for a new one each time.
RandomState: TypeAlias = int | np.random.RandomState | None


class GraphEstimator(BaseEstimator):
    """An estimator that finds a graph.

    A subclass is a dataclass of its arguments, so an old pickle has defaults for new ones.
    """

    graph_: Graph
    _method: ClassVar[str]  # Its name in ``Settings``, which a user's subclass keeps.
    random_state: RandomState
    devices: Sequence[Device] | None = None

    def _settings(self) -> Settings:
        """Gather the arguments, and draw a seed unless ``random_state`` is one."""
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        arguments = {field.name: getattr(self, field.name) for field in fields}
        seed = self.random_state
        if not is_whole(seed):
            seed = check_random_state(seed).randint(2**31)
        return Settings.of(self._method, arguments | {"seed": int(seed)})

    def _begin_storing(self, record: Record) -> None:
        """Drop all of an earlier fit, and store what scikit-learn expects of the input.

        ``fit`` calls this once its work has succeeded, so a failed fit changes nothing.
        """
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            delattr(self, name)
        self.n_features_in_ = len(record.columns)
        if record.is_labelled and all(isinstance(name, str) for name in record.columns):
            self.feature_names_in_ = np.array(record.columns, object)
        if record.high_levels:
            self.high_levels_ = dict(record.high_levels)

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
        bare = copy.copy(self)
        bare.devices = None
        twin = BaseEstimator.__sklearn_clone__(bare)
        return twin if self.devices is None else twin.set_params(devices=self.devices)

    def __copy__(self) -> Self:
        """A copy stays in memory, so it keeps what the saved form leaves out."""
        twin = object.__new__(type(self))
        twin.__dict__ = dict(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        if self.devices is not None:
            memo |= {id(device): device for device in self.devices}
        twin = object.__new__(type(self))
        twin.__dict__ = copy.deepcopy(dict(vars(self)), memo)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        state = migrations.stamped(to_plain(super().__getstate__()))
        if state.get("devices") is not None:
            state["devices"], state["_device_names"] = None, device_names(state["devices"])
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = migrations.upgraded_estimator(state, self._method)
        if names := state.pop("_device_names", None):
            state["devices"] = named_devices(names)
            if state["devices"] is None:
                warn(f"This machine lacks the saved devices {names}, so the default ones are used.")
        super().__setstate__(from_plain(state))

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
