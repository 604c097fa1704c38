"""A fitted model as plain data, for simulation, saving and control."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._models.interface import StateSpace
from nsvb_sklearn._models.polynomial import kernels
from nsvb_sklearn._models.polynomial.terms import N_ORDERS, Factor, Term, depths

ADDED_IN_FORMAT_2 = ("disturbance_std", "disturbance_pole", "misfit_std")
"""Older files and pickles lack these, which are then zero."""


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The equations of a fitted `NARX` model with their uncertainty.

    There are ``p`` outputs, ``s`` signals (the outputs, then the inputs) and ``m`` terms. All but
    ``center`` and ``scale`` refer to scaled signals, ``(physical - center) / scale``. A range has
    the lower bounds in row 0 and the upper bounds in row 1, and may be infinite.

    Attributes
    ----------
    terms : tuple of Term, length m
    weights : ndarray of shape (m,)
        Posterior mean.
    covariance : ndarray of shape (m, m)
        Posterior covariance of the weights.
    center, scale : ndarray of shape (s,)
    seen : ndarray of shape (2, s)
        The range of the training data.
    hold : ndarray of shape (2, 4 s)
        Terms of two or more factors clip each to the range in column ``factor.kind``, so that
        they stay bounded far from the data. A difference is taken of the clipped signal.
    limits : ndarray of shape (2, p)
        The outputs themselves are clipped to this range, as the level in a tank that overflows.
    sensor : ndarray of shape (2, p)
        Readings saturate at this range, while the outputs go on beyond it.
    measurement_std : ndarray of shape (p,)
        White noise on the readings. It is zero where the readings are the state, as in the paper.
    process_std : ndarray of shape (p,)
        White noise added to each equation.
    disturbance_std, disturbance_pole : ndarray of shape (p,)
        The spread of a first-order disturbance on each output, and the share of it that is left
        after one sample. The spread is zero where the record shows none.
    misfit_std : ndarray of shape (p,)
        What the bands add for errors that the weights and the noises above do not account for.
    """

    terms: tuple[Term, ...]
    weights: Array
    covariance: Array
    center: Array
    scale: Array
    seen: Array
    hold: Array
    limits: Array
    sensor: Array
    measurement_std: Array
    process_std: Array
    disturbance_std: Array
    disturbance_pole: Array
    misfit_std: Array

    def __setstate__(self, state: dict[str, Any]) -> None:
        absent = {name: np.zeros(len(state["process_std"])) for name in ADDED_IN_FORMAT_2}
        vars(self).update(absent | state)

    @property
    def n_outputs(self) -> int:
        return self.limits.shape[1]

    @property
    def n_states(self) -> int:
        """The state is the outputs of the latest rows, the newest first."""
        return self.n_outputs * max(1, *depths(self.terms, len(self.scale))[: self.n_outputs])

    @property
    def lead(self) -> int:
        return max(1, *depths(self.terms, len(self.scale)))

    @property
    def process_gain(self) -> Array:
        return np.eye(self.n_states, self.n_outputs)

    @property
    def system(self) -> kernels.PolynomialSystem:
        table, p = kernels.tabulate(self.terms), self.n_outputs
        depth, size = self.n_states // p, len(table.factors) + 1
        room = np.ones(size), np.zeros((p, size)), np.zeros((p, depth + 1, p))
        return kernels.PolynomialSystem(table, self.hold, self.limits, depth, *room)

    def run(self, state: Array, rows: Array, first: int) -> Array:
        p, buffer = self.n_outputs, np.ascontiguousarray(rows)
        buffer[first - len(state) // p : first, :p] = state.reshape(-1, p)[::-1]
        table = kernels.tabulate(self.terms)
        return buffer[
            first : kernels.run(table, self.weights, self.hold, self.limits, buffer, first), :p
        ]

    def resting(self, point: Array) -> Array:
        return np.resize(point[: self.n_outputs], self.n_states)

    def linearize(self, state: Array, inputs: Array) -> StateSpace:
        """In observer form."""
        p, lead, point = self.n_outputs, self.lead, np.r_[state[: self.n_outputs], inputs]
        buffer, (table, _, _, _, values, by_factor, _) = np.tile(point, (lead + 1, 1)), self.system
        slopes = np.zeros((self.n_outputs, lead + 1, len(point)))
        kernels.read(table.factors, table.taps, self.hold, buffer, lead, values)
        kernels.differentiate(
            *table[:4], self.weights, self.hold, buffer, lead, values, by_factor, slopes
        )
        by_lag = slopes[:, 1:].transpose(1, 0, 2).reshape(-1, len(point))
        transition, direct = np.eye(len(by_lag), k=p), slopes[:, 0, p:]
        transition[:, :p] = by_lag[:, :p]
        drive = by_lag[:, p:] + by_lag[:, :p] @ direct
        return StateSpace(transition, drive, np.eye(p, len(by_lag)), direct)

    def covering(self, seen: Array) -> "Dynamics":
        """The model with a wider training range, to which its factors are no longer clipped."""
        hold = self.hold.copy()
        hold[0, ::N_ORDERS] = np.minimum(hold[0, ::N_ORDERS], seen[0])
        hold[1, ::N_ORDERS] = np.maximum(hold[1, ::N_ORDERS], seen[1])
        return replace(self, seen=seen, hold=hold)


def next_outputs(
    terms: Sequence[Term],
    past: Callable[[int, int], Any],
    weights: Any,
    hold: Any,
    limits: Any,
    clip: Callable[[Any, Any, Any], Any] = np.clip,
) -> list[Any]:
    """One step of a `NARX` model in any arithmetic: numbers, arrays or symbols.

    There are ``m`` terms, ``p`` outputs and ``s`` signals. All values are scaled, as in a model's
    ``dynamics_``: ``(physical - center) / scale``.

    Parameters
    ----------
    terms : sequence of Term
        The model's.
    past : callable
        ``past(signal, lag)`` gives a signal at time ``k - lag``.
    weights : array of shape (m,)
        Of the terms.
    hold : array of shape (2, 4 s)
        The ranges to which the factors of products are clipped.
    limits : array of shape (2, p)
        The ranges of the outputs.
    clip : callable, default=numpy.clip
        ``clip(value, low, high)``, for the arithmetic in use.

    Returns
    -------
    list of length p
        The outputs at time ``k``.
    """

    def plain(factor: Factor) -> Any:
        return sum(sign * past(factor.signal, lag) for lag, sign in factor.taps)

    def held(factor: Factor) -> Any:
        low, high = (hold[side, Factor(factor.signal, 0).kind] for side in (0, 1))
        value = sum(sign * clip(past(factor.signal, lag), low, high) for lag, sign in factor.taps)
        return clip(value, hold[0, factor.kind], hold[1, factor.kind]) if factor.order else value

    totals: list[Any] = [0.0] * limits.shape[1]
    for index, (output, factors) in enumerate(terms):
        values = map(held if len(factors) > 1 else plain, factors)
        totals[output] = totals[output] + weights[index] * prod(values)
    return [clip(total, limits[0, j], limits[1, j]) for j, total in enumerate(totals)]
