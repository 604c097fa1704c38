"""Beyond the record: where a model's factors are clipped, and how it runs on new inputs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nsvb_sklearn._arrays import Array, Index, unbounded, widen
from nsvb_sklearn._estimation.predictor import LEAST_VARIANCE, Trial
from nsvb_sklearn._models.polynomial import kernels
from nsvb_sklearn._models.polynomial.terms import N_ORDERS
from nsvb_sklearn._search.objective import Problem

MARGINS = (0.05, 0.25, 1.0)
"""The shares of their range by which factors may pass it before they are clipped."""

_NEW_ROWS = 5_000
_BLOCKS = 20
_FAR = 1e3


def with_hold(trial: Trial, margin: float) -> Trial:
    """The trial with its factors clipped to the range that they cover in it, plus a margin."""
    covered, fitted = factor_ranges(trial.tape, trial.windows.spans), trial.ranges.hold
    # Where a factor was clipped in the fit, the weights count on that.
    clipped = np.array([covered[0] < fitted[0], covered[1] > fitted[1]])
    hold = np.where(clipped, fitted, widen(covered.clip(*fitted), margin))
    return replace(trial, ranges=trial.ranges._replace(hold=hold))


def factor_ranges(tape: Array, spans: Index) -> Array:
    """The range of each signal and of its differences, in the order of `Dynamics.hold`."""
    ranges = -unbounded(N_ORDERS * tape.shape[1]).reshape(2, -1, N_ORDERS)
    for first, last in spans:
        series = tape[first - 1 : last].T.copy()
        for order in range(min(N_ORDERS, series.shape[1])):
            ranges[0, :, order] = np.minimum(ranges[0, :, order], series.min(axis=1))
            ranges[1, :, order] = np.maximum(ranges[1, :, order], series.max(axis=1))
            series = np.diff(series)
    return np.nan_to_num(ranges, posinf=0, neginf=0).reshape(2, -1)


def choose_margin(problem: Problem, trial: Trial, others: Sequence[Trial], voices: Array) -> float:
    """Factors may pass their range for as long as that brings a trial much nearer to the others.

    ``voices`` (others, p) weighs its distance from each.
    """

    def run(each: Trial, margin: float) -> Array:
        return on_new_inputs(problem, with_hold(each, margin), size=1.5)

    allowed = MARGINS[0]
    for margin in MARGINS[1:] if others else ():
        theirs = np.array([run(each, margin) for each in others])
        before, after = (
            overall(voices * distance(theirs, run(trial, m))).mean() for m in (allowed, margin)
        )
        if not after < before / 2:
            break
        allowed = margin
    return allowed


def on_new_inputs(problem: Problem, trial: Trial, size: float = 1.2) -> Array:
    """The free run on the record's inputs, reversed and then in shuffled blocks.

    They are enlarged by ``size``, as a plant is soon driven further than it was logged. The run is
    zero where it would tell nothing: on an unstable plant, and where the inputs were the answers of
    a controller, which make sense only in their own order.
    """
    windows, p = trial.windows, trial.windows.n_outputs
    if problem.horizon is not None or not problem.task.open_loop:
        return np.zeros((1, p))
    blocks = np.array_split(windows.rows[:_NEW_ROWS], _BLOCKS)
    shuffled = [blocks[i] for i in np.random.default_rng(0).permutation(_BLOCKS)]
    rows = np.concatenate([windows.rows[::-1][:_NEW_ROWS], *shuffled])
    tape = np.pad(size * windows.tape[rows], [(windows.lead, 0), (0, 0)])
    table, (hold, limits, sensor) = kernels.tabulate(trial.terms), trial.ranges
    tape[kernels.run(table, trial.weights, hold, limits, tape, windows.lead) :] = _FAR
    return np.clip(tape[windows.lead :, :p], *sensor)


def distance(runs: Array, other: Array) -> Array:
    return np.mean((runs - other) ** 2, axis=-2) + LEAST_VARIANCE


def overall(variances: Array) -> Array:
    """The geometric mean over the outputs, in which the noisiest does not drown the others."""
    return np.exp(np.log(variances).mean(axis=-1))
