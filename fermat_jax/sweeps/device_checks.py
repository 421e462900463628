"""Whether a GPU or TPU gives the CPU's answers, for the accelerator's benchmark and its notebook.

Each kind of device rounds the main products in its own way. Every check gives its largest error as
a share of what is allowed, so that it passes at 1 or less.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np

from .. import copula
from .._runtime.checks import silenced
from ..copula.screening import ABSOLUTE_TOLERANCE, RELATIVE_TOLERANCE
from ..estimators.conditional import ConditionalKITE
from ..estimators.kite import KITE
from ..estimators.matrices import mutual_information
from ..graphs.scores import edge_scores
from .runner import sweep

Result = TypeVar("Result")
_ROWS = 500
# Rounding can turn a near tie, and a sampler then takes another path. So F1 may be this far off.
_F1_ERROR = 0.05
# A gradient takes no 16-bit product, but its sums run in another order.
_GRADIENT_ERROR = 0.01
# The tolerance is that of the paper's estimate, which is what the device works out.
_smoothed = partial(mutual_information, debias=False)


def device_errors(columns: int) -> Iterator[tuple[str, float]]:
    """Yield each check's name and error, on JAX's default device with tables this wide."""
    random = np.random.default_rng(0)
    x = _chain(random, columns)
    counts = random.poisson(np.exp(x - 1 + random.normal(0, 0.5, (_ROWS, 1))))
    with_gaps = np.where(random.random(x.shape) < 0.1, np.nan, x)
    checks: dict[str, Callable[[], float]] = {
        "tolerance": partial(_against_the_formula, random),
        "wide table": partial(_of_information, x),
        "ties": partial(_of_information, counts),
        "missing values": partial(_of_information, with_gaps),
        "categories": partial(_of_information, x.round(), categorical=list(range(0, columns, 3))),
        "adjusting": partial(_of_information, counts, library_size=True),
        "streaming": partial(_of_graphs, KITE(dense=False), KITE(dense=True), x),
        "ConditionalKITE": partial(_of_graphs, ConditionalKITE(), ConditionalKITE(), x),
        "sweep": _of_a_sweep,
        "gradients": partial(_of_gradients, x[:, :8].astype(np.float32)),
    }
    for name, check in checks.items():
        with silenced():
            error = float(check())
        yield name, error


def _chain(random: np.random.Generator, columns: int) -> np.ndarray:
    """Draw columns that each follow the one before, with a correlation from 0.3 to 0.95."""
    x = random.normal(size=(_ROWS, columns))
    for k, r in enumerate(random.uniform(0.3, 0.95, columns - 1)):
        x[:, k + 1] = r * x[:, k] + np.sqrt(1 - r**2) * x[:, k + 1]
    return x


def _on_cpu(work: Callable[[], Result]) -> Result:
    with jax.default_device(jax.local_devices(backend="cpu")[0]):
        return work()


def _in_tolerances(found: Any, expected: Any) -> float:
    return (np.abs(found - expected) / (ABSOLUTE_TOLERANCE + RELATIVE_TOLERANCE * expected)).max()


def _against_the_formula(random: np.random.Generator, points: int = 200) -> float:
    """Check weak, strong and curved pairs against the sum over mirror images (4.7) in float64."""
    z, noise = random.normal(size=(2, _ROWS, 1))
    shapes = np.hstack([z, z**2, np.sin(3 * z)])
    x = np.hstack([z, noise, *(shapes + size * noise for size in (0.1, 0.5, 2))])
    h, u = copula.default_bandwidth(_ROWS), (x.argsort(0).argsort(0).T + 0.5) / _ROWS
    at = (np.arange(points) + 0.5) / points
    offsets = (at[:, None] - np.stack([u, -u, 2 - u])[:, :, None]) / h
    bumps = (0.75 / h * np.maximum(1 - offsets**2, 0)).sum(0)
    density = np.maximum(bumps[:, None] @ bumps[None].mT / _ROWS, 1e-6)
    expected = (density * np.log(density)).mean((2, 3)) * (1 - np.eye(x.shape[1]))
    return _in_tolerances(_smoothed(x, screen=True), expected)


def _of_information(x: np.ndarray, **options: Any) -> float:
    """Check the screened matrix on the device against the full one on the CPU."""
    expected = _on_cpu(lambda: _smoothed(x, screen=False, **options))
    return _in_tolerances(_smoothed(x, screen=True, **options), expected)


def _of_graphs(model: Any, on_cpu: Any, x: np.ndarray) -> float:
    expected = _on_cpu(lambda: on_cpu.fit(x).graph_)
    return (1 - edge_scores(model.fit(x).graph_, expected).f1) / _F1_ERROR


def _of_a_sweep() -> float:
    def mean_f1() -> float:
        return sweep(pattern="hub", n=200, d=20, seeds=20, progress=False).frame.f1.mean(
            skipna=False
        )

    return abs(mean_f1() - _on_cpu(mean_f1)) / _F1_ERROR


def _of_gradients(x: np.ndarray) -> float:
    """Check the gradients in the bandwidth, and through soft ranks in the data."""

    def total(x: jax.Array, bandwidth: jax.Array) -> jax.Array:
        return copula.mi_matrix(x, bandwidth, softness=0.1).sum()

    def gradients() -> tuple[np.ndarray, ...]:
        return jax.device_get(jax.jit(jax.grad(total, (0, 1)))(x, np.float32(0.25)))

    both = zip(gradients(), _on_cpu(gradients), strict=True)
    return np.max([np.abs(a - b).max() / np.abs(b).max() for a, b in both]) / _GRADIENT_ERROR
