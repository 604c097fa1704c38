"""The curves of a state-space model, drawn in the manner of scikit-learn's displays."""

from math import ceil
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.stats import norm
from sklearn.utils.validation import check_is_fitted

from nsvb_sklearn._arrays import Array, widen
from nsvb_sklearn._models.state_space.dynamics import StateSpaceDynamics

_POINTS, _BINS, _COLUMNS = 301, 25, 3
_SHOWN = 0.1
"""The share of the data's range that is drawn beyond it."""

_NUDGE = 1e-6


class CurveDisplay:
    """Each curve of an `NLSS` model with its 95% band, over a histogram of where the data lay.

    The band is that of the curve's shape, as its level can be traded for the model's constants.
    An axis has physical units where the curve reads one input alone, or is an output itself.

    Parameters
    ----------
    curves : list of DataFrame
        For each curve the columns ``z``, ``w``, ``std``, and ``below``: the share of the training
        rows with a smaller ``z``.
    labels : list of (str, str)
        What each curve reads, and what it drives.

    Attributes
    ----------
    figure_ : matplotlib Figure
    axes_ : ndarray of matplotlib Axes, of shape (n_curves,)
    """

    def __init__(self, curves: list[pd.DataFrame], labels: list[tuple[str, str]]) -> None:
        self.curves = curves
        self.labels = labels

    @classmethod
    def from_estimator(cls, model: Any, *, ax: Any = None) -> Self:
        """Plot a model's curves.

        Parameters
        ----------
        model : NLSS
            Fitted.
        ax : matplotlib Axes or array of shape (n_curves,), default=None
            Where to draw. By default on a new figure.

        Returns
        -------
        display
            With ``figure_`` and ``axes_``.
        """
        check_is_fitted(model)
        if not getattr(model, "n_curves_", 0):
            raise ValueError(f"This {type(model).__name__} model has no curve to draw.")
        names = model.output_names_ + model.input_names_
        found = [_described(model.dynamics_, curve, names) for curve in range(model.n_curves_)]
        return cls([table for table, _ in found], [labels for _, labels in found]).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the curves.

        Parameters
        ----------
        ax : matplotlib Axes or array of shape (n_curves,), default=None
            Where to draw. By default on a new figure.

        Returns
        -------
        display
            With ``figure_`` and ``axes_``.
        """
        if ax is None:
            import matplotlib.pyplot as plt

            rows, columns = ceil(len(self.curves) / _COLUMNS), min(len(self.curves), _COLUMNS)
            figure = plt.figure(figsize=(0.8 + 3.6 * columns, 3.2 * rows), layout="constrained")
            ax = [figure.add_subplot(rows, columns, i + 1) for i in range(len(self.curves))]
        if np.size(ax) != len(self.curves):
            raise ValueError(f"ax must hold {len(self.curves)} axes; got {np.size(ax)}.")
        self.axes_ = np.ravel(np.asarray(ax, dtype=object))
        self.figure_ = self.axes_[0].figure
        for axes, table, (reads, drives) in zip(self.axes_, self.curves, self.labels, strict=True):
            z, w, half = table["z"], table["w"], norm.ppf(0.975) * table["std"]
            axes.plot(z, w, color="C0", linewidth=1.6, label="curve")
            axes.fill_between(z, w - half, w + half, color="C0", alpha=0.25, lw=0, label="95% band")
            bins = table.iloc[:: (len(table) - 1) // _BINS]
            shares, below = np.diff(bins["below"]), axes.get_xaxis_transform()
            style = {"fill": True, "color": "0.8", "zorder": 0, "label": "data"}
            limits = axes.get_ylim()
            axes.stairs(0.18 * shares / shares.max(), bins["z"], transform=below, **style)
            axes.set_ylim(limits[0] - 0.2 * np.ptp(limits), limits[1])
            axes.set_xlabel(reads, parse_math=False)
            axes.set_ylabel(drives, parse_math=False)
        self.axes_[0].legend(frameon=False, fontsize="small")
        return self


def _described(
    dynamics: StateSpaceDynamics, curve: int, names: list[str]
) -> tuple[pd.DataFrame, tuple[str, str]]:
    form, p, seen = dynamics.form, dynamics.n_outputs, dynamics.quantiles[:, curve]
    low, high = widen(seen[[0, -1], None], _SHOWN)[:, 0]
    z = np.linspace(low, high, _POINTS)

    def shape(weights: Array) -> Array:
        values = form.curve(weights, dynamics.bounds, curve, np.r_[z, seen])
        return values[:_POINTS] - values[_POINTS:].mean()

    nudged = dynamics.weights + _NUDGE * np.eye(len(dynamics.weights))
    slopes = (np.array([*map(shape, nudged)]) - shape(dynamics.weights)) / _NUDGE
    std = np.sqrt(np.abs(np.sum(slopes * (dynamics.covariance @ slopes), axis=0)))
    w = form.curve(dynamics.weights, dynamics.bounds, curve, z)
    below = np.interp(z, seen, np.linspace(0, 1, len(seen)))

    matrix, own = form.matrix(dynamics.weights), form.order + curve
    sources, targets = np.flatnonzero(matrix[own]), np.flatnonzero(matrix[:, own])
    reads = f"z{curve + 1}, from {_listed(sources, form.n_inner, names[p:])}"
    drives = f"w{curve + 1}, into {_listed(targets, form.n_inner, names[:p])}"
    if len(sources) == 1 and (s := p + sources[0] - form.n_inner) >= p:
        z, reads = dynamics.center[s] + dynamics.scale[s] * z / matrix[own, sources[0]], names[s]
    row = matrix[targets[0]] if len(targets) == 1 else np.zeros(1)
    if np.count_nonzero(row[:-1]) == 1 and (j := targets[0] - form.n_inner) >= 0:
        w, drives = dynamics.center[j] + dynamics.scale[j] * (row[own] * w + row[-1]), names[j]
        std = std * abs(dynamics.scale[j] * row[own])
    table = pd.DataFrame({"z": z, "w": w, "std": std, "below": below})
    if z[0] > z[-1]:
        table = table.assign(below=1 - below)[::-1].reset_index(drop=True)
    return table, (reads, drives)


def _listed(places: np.ndarray, n_inner: int, names: list[str]) -> str:
    inner = ["the states"] * bool(np.any(places < n_inner))
    return ", ".join(inner + [names[place - n_inner] for place in places if place >= n_inner])
