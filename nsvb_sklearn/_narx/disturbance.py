"""A second opinion on a model: could a simpler one and a slow disturbance explain the record?

In a record of a few steps, further terms can imitate whatever drifted meanwhile. The errors that
remain are then white, so the fit looks precise and the terms look certain.
"""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from nsvb_sklearn._narx.judge import Judge
from nsvb_sklearn._narx.objective import LEAST_VARIANCE, Trial
from nsvb_sklearn._narx.refine import Fit

_MEMORIES = (0.0, 0.2, 0.4, 0.6, 0.75, 0.85, 0.92, 0.96, 0.98)
_MARGIN = 6
"""In Occam factors. The best of many candidates gains about this much from a disturbance."""


def disturbed_cost(trial: Trial) -> float:
    """`Trial.cost` if each output's error is white noise plus a first-order disturbance.

    The best prediction of such an error is a multiple of its own exponentially weighted past.
    """
    least = trial.variance
    for memory in _MEMORIES:
        past = lfilter([0, 1], [1, -memory], trial.errors, axis=0) * trial.counted
        match = np.maximum(np.sum(past * trial.errors, axis=0), 0)
        explained = match**2 / (np.sum(past**2, axis=0) + LEAST_VARIANCE)
        least = np.minimum(least, trial.variance - explained / trial.windows.counts)
    return 0.5 * float(trial.windows.counts @ np.log(np.maximum(least, LEAST_VARIANCE)))


def explains_as_well(simpler: Fit, richer: Fit) -> bool:
    """Whether all that the richer fit gains on the same windows may be a disturbance."""
    judge = _judge(richer)
    cost = disturbed_cost(simpler.trial)
    # Errors that are not slow give no cause for doubt.
    margin = min(_MARGIN * judge.occam, simpler.trial.cost - cost)
    return cost + judge.price(simpler) - margin < disturbed_cost(richer.trial) + judge.price(richer)


def predicts_better(simulator: Fit, stepper: Fit) -> bool:
    """Whether a free run and a disturbance predict the next reading better than a one-step fit."""
    judge = _judge(simulator)
    stepped = 0.5 * simulator.trial.windows.counts @ np.log(stepper.trial.variance)
    return bool(
        disturbed_cost(simulator.trial) + judge.price(simulator) - judge.occam
        < stepped + judge.prices(stepper.trial.terms).sum()
    )


def _judge(fit: Fit) -> Judge:
    """With the disturbance accounted for, every row counts."""
    return replace(Judge.of([fit]), redundancy=1.0)
