"""Results against time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..evolvers.operator_results import Spreading
    from ..evolvers.result import VonNeumannResult

_MOST_CURVES = 20


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need Matplotlib. Install this package's 'plot' extra.") from error
    return pyplot.subplots(figsize=(8, 4.5), layout="constrained")[1]


def plot_coefficients(
    result: VonNeumannResult,
    exact: Any = None,
    *,
    labels: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the coefficients as points with error bars, over the exact curves.

    Args:
        result: What to draw. Complex coefficients are drawn as two parts.
        exact: Another result, or a pair ``(times, coefficients)``, to draw as lines.
        labels: The basis elements to draw. The default is the 20 that grow largest, at most.
        ax: The axes to draw on. The default is a new figure.
    """
    if result.coefficients is None or result.stds is None:
        raise ValueError("This result has no coefficients. Evolve with a KickbackEstimator.")
    names = result.basis.labels
    if unknown := set(labels or ()) - set(names):
        raise ValueError(f"labels must name elements of the basis, but {min(unknown)!r} does not.")
    largest = np.argsort(-np.abs(result.coefficients).max(axis=0))[:_MOST_CURVES]
    columns = sorted(largest) if labels is None else [names.index(label) for label in labels]
    curves = _curves(exact, lambda other: other.coefficients, len(names))
    parts = (
        {"Re ": np.real, "Im ": np.imag} if np.iscomplexobj(result.coefficients) else {"": np.real}
    )
    series = {
        prefix + names[k]: (
            part(result.coefficients[:, k]),
            result.stds[:, k],
            None if curves is None else (curves[0], part(curves[1][:, k])),
        )
        for k in columns
        for prefix, part in parts.items()
    }
    return _draw(_axes(ax), result.times, series, "coefficient")


def plot_observables(
    result: VonNeumannResult, exact: Any = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the observables as points with error bars, over the exact curves.

    Args:
        result: What to draw.
        exact: Another result, or a pair ``(times, values)`` with a column for each observable.
        ax: The axes to draw on. The default is a new figure.
    """
    if not result.observables or not result.observables[0]:
        raise ValueError("This result has no observables. Give the problem aux_operators.")
    first = result.observables[0]
    keys = list(first) if isinstance(first, dict) else range(len(first))
    curves = _curves(
        exact, lambda o: [[row[key][0] for key in keys] for row in o.observables], len(keys)
    )
    series = {
        str(key) if isinstance(first, dict) else f"observable {key}": (
            [row[key][0] for row in result.observables],
            [row[key][1]["std"] for row in result.observables],
            None if curves is None else (curves[0], curves[1][:, column]),
        )
        for column, key in enumerate(keys)
    }
    return _draw(_axes(ax), result.times, series, "expectation value")


def plot_light_cone(spreading: Spreading, *, ax: Axes | None = None) -> Axes:
    """Draw the operator's weight on each site against time.

    Args:
        spreading: The result of :meth:`OperatorEvolution.spreading`.
        ax: The axes to draw on. The default is a new figure.
    """
    ax = _axes(ax)
    weights = spreading.site_weights().values
    mesh = ax.pcolormesh(
        range(spreading.num_qubits), spreading.times, weights, vmin=0, cmap="magma"
    )
    ax.figure.colorbar(mesh, ax=ax, label="weight on the site")
    ax.set(xlabel="site", ylabel="time")
    return ax


def _curves(exact: Any, read: Any, columns: int) -> tuple[np.ndarray, np.ndarray] | None:
    if exact is None:
        return None
    times, values = map(
        np.asarray, exact if isinstance(exact, tuple | list) else (exact.times, read(exact))
    )
    if values.size != len(times) * columns or len(values) != len(times):
        raise ValueError(
            f"exact needs a row of {columns} values for each of its {len(times)} times, but its "
            f"shape is {values.shape}."
        )
    return times, values.reshape(len(times), columns)


def _draw(ax: Axes, times: np.ndarray, series: dict[str, tuple[Any, Any, Any]], name: str) -> Axes:
    for index, (label, (values, stds, curve)) in enumerate(series.items()):
        style: dict[str, Any] = {"color": f"C{index % 10}", "linewidth": 1}
        marker = "o^sd"[index // 10 % 4] + ("-" if curve is None else "")
        ax.errorbar(times, values, stds, fmt=marker, markersize=3, label=label, **style)
        if curve is not None:
            ax.plot(*curve, alpha=0.6, **style)
    ax.set(xlabel="time", ylabel=name)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small", frameon=False)
    return ax
