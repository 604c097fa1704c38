"""The error of a trial model on a record's windows, and its Gauss-Newton approximation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._models.polynomial import kernels
from nsvb_sklearn._models.polynomial.terms import Term, depths
from nsvb_sklearn._narx.windows import N_FOLDS, Windows

LEAST_VARIANCE = 1e-20
"""Scaled errors below this are rounding."""

START_ROWS = 50
"""The readings that a free run is taken to start from, where nobody says."""

_BATCH_CELLS = 400_000
_SLOPE_ROWS = 2_000

from nsvb_sklearn._models.polynomial.kernels import tabulate


class Ranges(NamedTuple):
    """Where signals are clipped; see `Dynamics`."""

    hold: Array
    limits: Array
    sensor: Array


@dataclass(frozen=True, eq=False)
class Trial:
    """A model under trial on some windows.

    ``tape`` holds each window's start in its leading rows and, with feedback, the free run in
    the others. ``predicted`` holds the predictions in its first ``p`` columns.
    """

    windows: Windows
    ranges: Ranges
    terms: tuple[Term, ...]
    weights: Array
    tape: Array
    predicted: Array
    diverged: bool

    @cached_property
    def counted(self) -> NDArray[np.bool_]:
        """Where there is a reading, unless it and its prediction are both saturated."""
        readings, (low, high) = self.windows.readings, self.ranges.sensor
        counted = ~np.isnan(readings)
        if np.isfinite(self.ranges.sensor).any():
            predicted = self.predicted[:, : readings.shape[1]]
            counted &= ~((readings >= high) & (predicted > high))
            counted &= ~((readings <= low) & (predicted < low))
        return counted

    @cached_property
    def errors(self) -> Array:
        """Readings less predictions, and zero where they do not count."""
        readings = self.windows.readings
        return np.where(self.counted, readings - self.predicted[:, : readings.shape[1]], 0.0)

    @cached_property
    def variance(self) -> Array:
        """The mean squared error of each output."""
        if self.diverged:
            return np.full(self.windows.n_outputs, np.inf)
        return np.array([e @ e for e in self.errors.T]) / self.windows.counts + LEAST_VARIANCE

    @property
    def white_variance(self) -> Array:
        """The part of `variance` that does not carry over from one sample to the next."""
        pairs = self.counted[1:] & self.counted[:-1]
        changes = np.sum((np.diff(self.errors, axis=0) * pairs) ** 2, axis=0)
        return np.minimum(0.5 * changes / np.maximum(pairs.sum(axis=0), 1), self.variance)

    @property
    def cost(self) -> float:
        """Minus the log likelihood, each output with its own noise level, less a constant."""
        return 0.5 * float(self.windows.counts @ np.log(self.variance))

    @cached_property
    def states(self) -> list[tuple[int, int]]:
        """The output and lag of each value that a window's start must supply."""
        if not self.windows.feedback:
            return []
        oldest = depths(self.terms, self.tape.shape[1])[: self.windows.n_outputs]
        return [(j, lag) for j, depth in enumerate(oldest) for lag in range(1, depth + 1)]

    @cached_property
    def radius(self) -> float:
        """The modulus of the largest pole of the linear terms, which rule far from the data."""
        p = self.windows.n_outputs
        companion = np.eye(p * max(1, *depths(self.terms, self.tape.shape[1])[:p]), k=-p)
        for (output, factors), weight in zip(self.terms, self.weights, strict=True):
            if len(factors) == 1 and factors[0].signal < p:
                for lag, sign in factors[0].taps:
                    companion[output, (lag - 1) * p + factors[0].signal] += sign * weight
        return float(np.abs(np.linalg.eigvals(companion)).max())

    def settles(self, rows: int) -> bool:
        return self.radius < 0.2 ** (1 / max(rows, 1))

    @cached_property
    def growth(self) -> float:
        """The log of how fast its unstable modes grow together, by the run's average slopes."""
        p, rows = self.windows.n_outputs, min(len(self.tape), _SLOPE_ROWS)
        slopes = self.slopes(slice(0, rows))[self.windows.lead :, :, 1:]
        if self.diverged or not slopes.size:
            return 0.0
        companion = np.eye(slopes[0, 0].size, k=-p)
        companion[:p] = slopes.mean(axis=0).reshape(p, -1)
        return float(np.log(np.maximum(np.abs(np.linalg.eigvals(companion)), 1)).sum())

    def slopes(self, rows: slice) -> Array:
        """The derivatives of the outputs by their own past, of shape (rows, p, lags, p)."""
        p, lead = self.windows.n_outputs, self.windows.lead
        depth = max((lag for _, lag in self.states), default=0)
        slopes = np.zeros((rows.stop - rows.start, p, depth + 1, p))
        if depth:
            table, first = tabulate(self.terms), rows.start + lead
            kernels.differentiate(
                table, self.weights, self.ranges.hold, self.tape, first, slopes[lead:]
            )
        return slopes


def attempt(
    windows: Windows, ranges: Ranges, terms: Sequence[Term], weights: Array, starts: Array
) -> Trial:
    """Run a model on the windows, from the leading rows of the tape ``starts``."""
    terms = tuple(terms)
    tape = starts.copy() if windows.feedback else windows.tape
    predicted = tape if windows.feedback else np.zeros_like(windows.readings)
    stopped = kernels.run(
        tabulate(terms), weights, ranges.hold, ranges.limits, tape, windows.spans, predicted
    )
    return Trial(windows, ranges, terms, weights, tape, predicted, stopped >= 0)


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The errors as a linear function of the weights, each window's start following them.

    With ``J`` the sensitivities of ``m`` weights and ``e`` the errors, both in units of each
    output's noise, ``folds`` holds ``[J e]' [J e]`` for each stretch. ``follow`` has shape
    (windows, states, m + 1): the best change of each start, as the fit of ``[J e]`` by it.
    ``start_error`` is the squared error to expect on top, had only its first rows given each start.
    """

    folds: Array
    follow: Array
    start_error: float = 0.0

    @cached_property
    def gram(self) -> Array:
        return self.folds.sum(axis=0)

    @property
    def hessian(self) -> Array:
        return self.gram[:-1, :-1]

    @property
    def gradient(self) -> Array:
        return self.gram[:-1, -1]


def linearize(trial: Trial, terms: Sequence[Term] | None = None, *, raw: bool = False) -> Quadratic:
    """The quadratic model for the weights of ``terms``, by default the trial's own.

    With ``raw``, terms and target are the measured ones, filtered through the trial's dynamics.
    Solving that problem gives weights outright: it is one step of Steiglitz and McBride's method.
    """
    windows, n = trial.windows, len(trial.states)
    table = tabulate(trial.terms if terms is None else tuple(terms))
    width = n + len(table.output) + 1
    folds = np.zeros((N_FOLDS if terms is None else 1, width - n, width - n))
    follows, start_error = [], 0.0
    for rows, count in windows.batches(_BATCH_CELLS // (windows.n_outputs * width)):
        columns = _sensitivities(trial, table, rows, count, raw)
        with np.errstate(over="ignore", invalid="ignore"):
            fold, grams = windows.fold_grams(rows, columns, len(folds))
        # Sensitivities that explode, as in a chaotic run, say nothing about a step of any size.
        grams[~(np.abs(grams) < 1e100).all(axis=(1, 2, 3))] = 0.0
        totals = grams.sum(axis=1)
        # A start is known to about the signal's scale, which keeps this solve regular.
        ridge = (1.0 + 1e-13 * totals[:, :n, :n]) * np.eye(n)
        follow = np.linalg.solve(totals[:, :n, :n] + ridge, totals[:, :n, n:])[:, None]
        grams = grams[..., n:] - grams[..., :n] @ follow
        grams = grams[..., n:, :] - follow.mT @ grams[..., :n, :]
        for index in np.unique(fold):
            folds[index] += grams[fold == index].sum(axis=0)
        follows.append(follow[:, 0])
        if terms is None and n and totals.any():
            early = columns[:, : windows.lead + START_ROWS, :, :n].reshape(count, -1, n)
            shares = np.linalg.solve(early.mT @ early + ridge, totals[:, :n, :n])
            start_error += np.maximum(np.einsum("wii->w", shares) - n, 0).sum()
    return Quadratic(folds, np.concatenate(follows), start_error)


def _sensitivities(trial: Trial, table: kernels.Table, rows: slice, count: int, raw: bool) -> Array:
    """Weighted columns for the start, the terms and the error, of shape (windows, rows, p, c)."""
    windows, ranges, n = trial.windows, trial.ranges, len(trial.states)
    p, lead = windows.n_outputs, windows.lead
    flat = np.zeros((rows.stop - rows.start, p, n + len(table.output) + 1))
    tape = windows.tape if raw else trial.tape
    kernels.evaluate(table, ranges.hold, tape, rows.start + lead, flat[lead:], n)
    if raw:
        flat[:, :, -1] = tape[rows, :p]
    columns = flat.reshape(count, -1, *flat.shape[1:])
    columns[:, :lead] = 0.0
    for column, (output, lag) in enumerate(trial.states):
        columns[:, lead - lag, output, column] = 1.0

    predicted = trial.predicted[rows, :p]
    free = (predicted > ranges.limits[0]) & (predicted < ranges.limits[1]) | raw
    weight = trial.counted[rows] / np.sqrt(trial.variance)
    kernels.propagate(trial.slopes(rows), free, weight, lead, columns)
    if not raw:
        flat[:, :, -1] = trial.errors[rows] * weight
    return columns


def moved(trial: Trial, quadratic: Quadratic, step: Array, share: float = 1.0) -> Trial:
    """The trial after a share of a step of its weights, and of the starts that go with it."""
    starts = trial.tape
    if trial.states:
        starts = starts.copy()
        outputs, lags = np.transpose(trial.states)
        change = quadratic.follow @ np.append(-step, 1.0)
        starts[trial.windows.spans[:, :1] - lags, outputs] += share * change
    return attempt(trial.windows, trial.ranges, trial.terms, trial.weights + share * step, starts)


def with_terms(trial: Trial, added: Sequence[Term]) -> Trial:
    """The same free run, with further terms of weight zero."""
    weights = np.append(trial.weights, np.zeros(len(added)))
    return replace(trial, terms=(*trial.terms, *added), weights=weights)
