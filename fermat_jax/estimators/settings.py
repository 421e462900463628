"""Every option of a fit, in one frozen record."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from numpy.typing import ArrayLike

from .._runtime.aliases import ColumnChoice, Device, TableLike
from .._runtime.checks import check_count, is_whole
from .._runtime.columns import Matrix
from ..pairs.metrics.base import Metric
from ..pairs.metrics.registry import make_metric
from ..pairs.tiles import Resources
from ..tables.knowledge import Knowledge
from ..tables.ranks import Ranks
from ..tables.roles import Roles

# Where a method's defaults differ from KITE's.
_DEFAULTS: dict[str, dict[str, Any]] = {
    "FDE": {"metric": "kde", "prune": "holdout", "dense": True},
    "GLasso": {"metric": "gaussian"},
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings:
    """The options of a fit, as the user gave them. Each is checked by the step that uses it.

    A field has the meaning of the estimators' argument of its name, unless it says otherwise.
    """

    #: The name of the estimator: "KITE", "FDE", "ConditionalKITE", or "GLasso" for reading alone.
    method: str = "KITE"

    # Which table is fitted.
    layer: str | None = None
    columns: ColumnChoice | None = None
    most_variable: int | None = None
    categorical: ColumnChoice | None = None
    covariates: TableLike = None
    library_size: bool | None = None
    factors: int = 0
    independent_rows: bool = False
    runs: TableLike = None
    #: Fit each row less the one before it, as the command's ``--difference`` does.
    difference: bool = False

    # How pairs are measured.
    regulators: ColumnChoice | None = None
    #: A name, a function, a matrix of distances, or "precomputed" if the table is that matrix.
    metric: Any = "copula"
    metric_params: Mapping[str, Any] | None = None
    bandwidth: ArrayLike | str | None = None
    kernel: str = "epanechnikov"

    # How KITE and FDE choose edges.
    prune: str | int | None = "fdr"
    alpha: float = 0.05
    holdout_fraction: float = 0.5
    dense: bool | None = None

    # How ConditionalKITE does.
    sparsity: float = 1.0
    fdr: float | None = None
    directed: bool = False
    #: The arguments ``tiers``, ``roots``, ``forbidden`` and ``required``.
    knowledge: Knowledge = Knowledge()
    lags: int = 0

    #: The seed of every random step, which an estimator takes or draws from its ``random_state``.
    seed: int = 0

    # What the work may use. None of it changes the result.
    memory_limit: int | str | None = None
    tile: int | None = None
    progress: bool | None = None
    devices: Sequence[Device] | None = None

    @classmethod
    def of(cls, method: str, arguments: Mapping[str, Any]) -> "Settings":
        """Take the settings among an estimator's or a command's arguments, and ignore the rest."""
        names = {field.name for field in fields(cls)}
        given = {name: value for name, value in arguments.items() if name in names}
        given |= {"method": method, "knowledge": Knowledge.of(arguments)}
        return cls(**_DEFAULTS.get(method, {}) | given)

    @property
    def roles(self) -> Roles:
        """The settings that give the table's columns their roles."""
        return Roles(
            columns=self.columns,
            categorical=self.categorical,
            covariates=self.covariates,
            library_size=self.library_size,
            most_variable=self.most_variable,
            regulators=self.regulators,
            runs=self.runs,
            knowledge=self.knowledge,
            sets_aside=self.metric_name == "copula",
        )

    @property
    def resources(self) -> Resources:
        """The settings that the measuring of pairs runs under."""
        return Resources(
            memory_limit=self.memory_limit,
            tile=self.tile,
            progress=self.progress,
            devices=self.devices,
        )

    @property
    def factor_count(self) -> int:
        return check_count("factors", 0 if self.factors is None else self.factors, 0)

    @property
    def can_adjust(self) -> bool:
        """Whether the method takes covariates."""
        return self.metric_name == "copula" and not self.prunes_by_holdout

    @property
    def is_conditional(self) -> bool:
        return self.method == "ConditionalKITE"

    @property
    def has_arrows(self) -> bool:
        return self.directed or self.knowledge.is_given

    @property
    def metric_name(self) -> str:
        """The metric in words. Any finished matrix is "precomputed"."""
        if isinstance(self.metric, str):
            return self.metric
        if callable(self.metric):
            return f"the function {getattr(self.metric, '__name__', type(self.metric).__name__)}"
        return "precomputed"

    @property
    def has_samples(self) -> bool:
        """Whether the table holds samples, and is not itself the matrix of distances."""
        return not (isinstance(self.metric, str) and self.metric == "precomputed")

    @property
    def tunes_bandwidth(self) -> bool:
        is_cv = isinstance(self.bandwidth, str) and self.bandwidth == "cv"
        return is_cv and not self.is_conditional

    @property
    def prunes_by_test(self) -> bool:
        return isinstance(self.prune, str) and self.prune == "fdr"

    @property
    def prunes_by_count(self) -> bool:
        return is_whole(self.prune) and self.prune >= 0

    @property
    def prunes_by_holdout(self) -> bool:
        return isinstance(self.prune, str) and self.prune in ("holdout", "paper")

    def metric_on(self, ranks: Ranks, values: Matrix, bandwidth: Any, **options: Any) -> Metric:
        """Bind the metric to a table. ``options`` take the place of any in ``metric_params``."""
        options = {**(self.metric_params or {}), **options}
        return make_metric(ranks, values, self.metric, bandwidth, self.kernel, **options)
