"""The search for horizon, dead times, lags, degree and terms."""

from dataclasses import replace
from itertools import chain
from operator import le
from typing import NamedTuple

import numpy as np

from nsvb_sklearn._arrays import Index
from nsvb_sklearn._narx.bounds import Probe, with_hold
from nsvb_sklearn._narx.delays import find_delays
from nsvb_sklearn._narx.dictionary import Dictionary
from nsvb_sklearn._narx.disturbance import explains_as_well, predicts_better
from nsvb_sklearn._narx.horizon import choose_horizon
from nsvb_sklearn._narx.judge import Judge, clearly_better
from nsvb_sklearn._narx.ladder import Found, climb, climb_linear, winner
from nsvb_sklearn._narx.objective import Trial
from nsvb_sklearn._narx.refine import Fit, refine, restart
from nsvb_sklearn._narx.selection import grow
from nsvb_sklearn._narx.task import SEARCH_ROWS, Task

_UNEXPLAINED = 0.7
"""A free run that leaves this share of an output's variance does not follow the record."""

_CLOSE = 1.2
"""A fit with this much more variance is nearly as good."""


class Outcome(NamedTuple):
    """The winner, the horizon that it was fitted over, and the probe if the plant is stable."""

    fit: Fit
    dictionary: Dictionary
    horizon: int | None
    probe: Probe | None


def search_one_step(task: Task, delays: Index | None = None) -> Outcome:
    """The model that best predicts each reading from the readings before it."""
    delays = find_delays(task, 1) if delays is None else delays
    ladder = _ladders(task, 1, delays, SEARCH_ROWS // 5)[-1]
    return Outcome(*climb(task, ladder, None)[-1], 1, None)


def search_simulation(task: Task) -> Outcome:
    """The model with the best free run, which on some plants is the one-step model."""
    horizon = task.settings.horizon or choose_horizon(task)
    if horizon is not None:
        task = replace(task, most_lags=horizon // 6)
    delays = find_delays(task, horizon)
    ladders = _ladders(_with_limits(task, horizon), horizon, delays, SEARCH_ROWS)
    linear = [fit.trial for ladder in ladders for fit, _ in ladder]
    probe = Probe.for_stable(linear, task.run_length) if horizon is None else None

    leaders = climb(task, ladders[-1], probe)
    found = leaders[-1]
    if len(ladders) > 1:
        # A short model that leaves white errors has found the plant's own dead times.
        short = len(found.fit.trial.terms) <= len(winner(ladders[0]).fit.trial.terms)
        if not (short and found.fit.white):
            prompt = climb(task, ladders[0], probe)
            leaders, found = prompt + leaders, winner([prompt[-1], found])
    outcome = Outcome(*found, horizon, probe)

    if not _noisy_readings(found.fit) and task.longest_unbroken > _lead(task, delays):
        if np.all(found.fit.trial.variance < _UNEXPLAINED):
            # More lags would only serve a one-step model to average out noise.
            task = replace(task, most_lags=max(4, found.dictionary.order))
        outcome = _challenge(task, outcome, search_one_step(task, delays))
    if outcome.horizon == 1:
        return outcome
    found = _simplest(Found(outcome.fit, outcome.dictionary), [*chain(*ladders), *leaders], probe)
    return Outcome(*found, horizon, probe)


def _with_limits(task: Task, horizon: int | None) -> Task:
    """Where readings saturate, take it that the plant does, unless it is clearly the sensor."""
    if np.isinf(task.ranges.sensor).all():
        return task
    limited = replace(task, ranges=task.ranges._replace(limits=task.ranges.sensor))
    windows = task.windows(_lead(task, task.no_delays), horizon)
    sensor, plant = (winner(climb_linear(t, windows, task.no_delays)) for t in (task, limited))
    return task if clearly_better(sensor.fit, plant.fit) else limited


def _lead(task: Task, delays: Index) -> int:
    return max(1, task.dictionary(task.orders[-1], 1, delays).depth)


def _ladders(task: Task, horizon: int | None, delays: Index, rows: int) -> list[list[Found]]:
    """The linear models with no dead times, with those given, or both if that is a close call."""
    windows = task.windows(_lead(task, delays), horizon, rows)
    prompt = climb_linear(task, windows, task.no_delays)
    if np.array_equal(delays, task.no_delays):
        return [prompt]
    delayed = climb_linear(task, windows, delays)
    first, second = winner(prompt), winner(delayed)
    if winner([first, second]) is first:
        # Dead times cost the first rows of each run, which in a short record matter.
        costly = windows.lead > 0.02 * task.run_length
        return _ladders(task, horizon, task.no_delays, rows) if costly else [prompt]
    decisive = np.any(first.fit.trial.variance > 2 * second.fit.trial.variance)
    return [delayed] if decisive else [prompt, delayed]


def _simplest(found: Found, rivals: list[Found], probe: Probe | None) -> Found:
    """The simplest stable rival that explains the record as well, given a slow disturbance."""

    def extent(entry: Found) -> tuple[int, int, int]:
        return entry.dictionary.degree, entry.dictionary.order, entry.dictionary.depth

    for rival in sorted(dict.fromkeys(rivals), key=extent):
        simpler = extent(rival) != extent(found) and all(map(le, extent(rival), extent(found)))
        if not (simpler and explains_as_well(rival.fit, found.fit)):
            continue
        if probe.admits(rival.fit.trial) if probe else rival.fit.trial.radius < 1:
            return rival
    return found


def _noisy_readings(fit: Fit) -> bool:
    """Whether the error is mostly noise on the readings, which would bias a one-step fit."""
    trial = fit.trial
    white = trial.white_variance > 0.8 * trial.variance
    return bool(np.all(white & (trial.variance < _UNEXPLAINED) & (trial.variance > 1e-4)))


def _challenge(task: Task, simulator: Outcome, stepper: Outcome) -> Outcome:
    """Let the one-step model compete in the free run, as it is and refitted."""
    stepper = stepper._replace(probe=simulator.probe)
    least = np.maximum(_UNEXPLAINED, 2 * stepper.fit.trial.variance)
    if stepper.fit.exact or np.all(simulator.fit.trial.variance > least):
        return stepper

    def admitted(trial: Trial) -> bool:
        probe = simulator.probe
        return not trial.diverged and (
            probe is None or probe.admits(trial, trusted=stepper.fit.white)
        )

    if stepper.dictionary.depth > simulator.fit.trial.windows.lead:
        return simulator
    held = with_hold(stepper.fit.trial)
    trial = restart(simulator.fit.trial.windows, held.ranges, held.terms, held.weights)
    if not admitted(trial):
        return simulator
    # White one-step errors mean noise in the equation, where that fit is the more precise. The
    # free-run fit then looks better on its own rows by chance, by about one unit for each weight.
    judge = Judge.of([simulator.fit])
    handicap = judge.prices(trial.terms).sum() - judge.redundancy * len(trial.terms)
    in_equation = stepper.fit.white and not predicts_better(simulator.fit, stepper.fit)
    if in_equation and trial.cost + handicap < judge.loss(simulator.fit):
        return stepper
    if np.any(trial.variance > 10 * simulator.fit.trial.variance):
        return simulator
    task.report("from the one-step model")
    fit = refine(trial)
    if not _leaner(fit, simulator):
        fit = grow(fit, stepper.dictionary.terms, task.settings.max_terms, simulator.probe)
    if admitted(fit.trial) and (_leaner(fit, simulator) or clearly_better(fit, simulator.fit)):
        return simulator._replace(fit=fit, dictionary=stepper.dictionary)
    return simulator


def _leaner(fit: Fit, simulator: Outcome) -> bool:
    """Whether a fit of a stable plant is nearly as good, with products of under half the size.

    A free run can be tuned a little further by large products that cancel within the data and not
    beyond it. A one-step fit shuns those, as they amplify the noise on its readings.
    """
    close = np.all(fit.trial.variance < _CLOSE * simulator.fit.trial.variance)
    return bool(simulator.probe and close and 0 < fit.bulk < 0.5 * simulator.fit.bulk)
