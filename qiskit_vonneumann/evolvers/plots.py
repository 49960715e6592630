"""Results against time, and spectra against frequency."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np

from .operator_results import Spreading, TimeSeries

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .result import VonNeumannResult

_MOST_CURVES = 20
Spectrum = tuple[np.ndarray, np.ndarray, np.ndarray]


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
    values, names = _measured(result, "coefficients"), result.basis.labels
    stds, labels = _measured(result, "stds"), [labels] if isinstance(labels, str) else labels
    if hasattr(exact, "basis") and exact.basis.labels != names:
        raise ValueError("exact must be in the result's basis, but it is in another.")
    if unknown := set(labels or ()) - set(names):
        raise ValueError(f"labels must name elements of the basis, but {min(unknown)!r} does not.")
    largest = np.argsort(-np.abs(values).max(axis=0))[:_MOST_CURVES]
    columns = sorted(largest) if labels is None else [names.index(label) for label in labels]
    curves = _curves(exact, lambda other: _measured(other, "coefficients"), len(names))
    series = [(names[k], values[:, k], stds[:, k], k) for k in columns]
    return _draw(_axes(ax), result.times, series, curves, "coefficient")


def plot_observables(
    result: VonNeumannResult | TimeSeries | Spectrum, exact: Any = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the observables as points with error bars, over the exact curves.

    Args:
        result: A result or a :class:`TimeSeries`, whose complex values are drawn as two parts.
            What :meth:`TimeSeries.spectrum` returns is drawn as a line, in a band of two standard
            errors on either side.
        exact: Another of the same kind, or a pair of the times or the frequencies, and the
            values with a column for each observable.
        ax: The axes to draw on. The default is a new figure.
    """
    if isinstance(result, tuple):
        return _draw_spectrum(result, exact, ax)
    columns = _columns(result)

    def means(other: VonNeumannResult | TimeSeries) -> np.ndarray:
        theirs = _columns(other)
        if missing := set(columns) - set(theirs):
            raise ValueError(f"exact must hold the same observables, but lacks {min(missing)!r}.")
        return np.transpose([theirs[name][0] for name in columns])

    curves = _curves(exact, means, len(columns))
    series = [(label, *column, k) for k, (label, column) in enumerate(columns.items())]
    name = "value" if isinstance(result, TimeSeries) else "expectation value"
    return _draw(_axes(ax), result.times, series, curves, name)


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


def _measured(result: object, name: str) -> np.ndarray:
    if not hasattr(result, name):
        raise TypeError(f"Expected a VonNeumannResult, but got {type(result).__name__}.")
    if (values := getattr(result, name)) is None or not len(values[0]):
        raise ValueError(
            f"This result has no {name}. Evolve with a KickbackEstimator and aux_operators."
        )
    return values


def _columns(result: VonNeumannResult | TimeSeries) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The means and the errors of each observable, by its name in a legend."""
    if isinstance(result, TimeSeries):
        return _named_columns("C", result.values, np.asarray(result.stds))
    _measured(result, "observables")
    means, stds = result.expect, result.expect_stds
    assert means is not None and stds is not None
    if isinstance(means, dict) and isinstance(stds, dict):
        return {str(key): (means[key], stds[key]) for key in means}
    return {f"observable {key}": (means[key], stds[key]) for key in range(len(means))}


def _named_columns(
    name: str, values: np.ndarray, stds: np.ndarray
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    if values.ndim == 1:
        return {name: (values, stds)}
    return {f"column {k}": (values[:, k], stds[:, k]) for k in range(values.shape[1])}


def _draw_spectrum(spectrum: Spectrum, exact: Any, ax: Axes | None) -> Axes:
    if len(spectrum) != 3:
        raise ValueError(
            f"A spectrum is (frequencies, values, stds), but this tuple has {len(spectrum)} parts. "
            "Pass what TimeSeries.spectrum returns."
        )
    frequencies, values, stds = map(np.asarray, spectrum)
    columns = _named_columns("measured", values, stds)
    if not isinstance(exact, tuple | list | None):
        raise TypeError(f"exact must be (frequencies, values), but got {type(exact).__name__}.")
    curves = _curves(exact and exact[:2], np.asarray, len(columns))
    ax = _axes(ax)
    for index, (label, (means, errors)) in enumerate(columns.items()):
        (line,) = ax.plot(frequencies, means, linewidth=1.5, label=label)
        band = means - 2 * errors, means + 2 * errors
        ax.fill_between(frequencies, *band, color=line.get_color(), alpha=0.3, linewidth=0)
        if curves is not None:
            name = None if index else "exact"
            ax.plot(curves[0], curves[1][:, index], "k--", linewidth=1, label=name)
    ax.set(xlabel="angular frequency", ylabel="spectrum")
    ax.legend(frameon=False)
    return ax


def _curves(
    exact: Any, read: Callable[..., np.ndarray], columns: int
) -> tuple[np.ndarray, np.ndarray] | None:
    if exact is None:
        return None
    if not isinstance(exact, tuple | list):
        exact = getattr(exact, "times", None), read(exact)
    times, values = map(np.asarray, exact)
    if values.size != len(times) * columns or len(values) != len(times):
        raise ValueError(
            f"exact needs a row of {columns} values for each of its {len(times)} times, but its "
            f"shape is {values.shape}."
        )
    return times, values.reshape(len(times), columns)


def _draw(
    ax: Axes,
    times: np.ndarray,
    series: Sequence[tuple[str, np.ndarray, np.ndarray, int]],
    curves: tuple[np.ndarray, np.ndarray] | None,
    name: str,
) -> Axes:
    """Each series is a label, values, errors and a column of the curves. Complex ones make two."""
    numbers = count()
    for label, values, stds, column in series:
        parts = {"Re ": np.real, "Im ": np.imag} if np.iscomplexobj(values) else {"": np.real}
        for (prefix, part), index in zip(parts.items(), numbers, strict=False):
            style: dict[str, Any] = {"color": f"C{index % 10}", "linewidth": 1}
            marker = "o^sd"[index // 10 % 4] + ("-" if curves is None else "")
            ax.errorbar(times, part(values), stds, fmt=marker, ms=3, label=prefix + label, **style)
            if curves is not None:
                ax.plot(curves[0], part(curves[1][:, column]), alpha=0.6, **style)
    ax.set(xlabel="time", ylabel=name)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small", frameon=False)
    return ax
