"""The noise of a fitted model, by maximum likelihood through its Kalman filter.

The predictor's gains tell the noise's spectrum. The filter, the bands and the controller need its
sources: the sensor, the equations and a disturbance. Their variances come from Fisher scoring.
"""

from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._cached import cached_property
from nsvb_sklearn._data.exceptions import DivergenceError
from nsvb_sklearn._models.filtering import estimate, free_run_variances, run_filter
from nsvb_sklearn._models.interface import DynamicsT, StatePrior, changed

_MEASUREMENT, _PROCESS, _DISTURBANCE, _TIME = range(4)
"""The logs of three variances, and of the disturbance's time constant in samples."""

CHANCE = 0.2
"""White noise alone can raise the squared error of a forecast by this share of its variance."""

_FEW_MOVES = 4
"""After so many moves, the bands allow for twice the variance of the forecasts' slow errors."""

_NUDGE = 1e-3
_LONGEST_STEP = 2.0
_MOST_STEPS = 12
_LEAST_LOG = np.log(1e-20)


@dataclass(frozen=True, eq=False)
class _Noise(Generic[DynamicsT]):
    """A model with the noises ``logs`` (4, p), on some runs of scaled rows."""

    model: DynamicsT
    priors: list[StatePrior]
    runs: list[Array]
    logs: Array

    @cached_property
    def dynamics(self) -> DynamicsT:
        stds = np.exp(self.logs[:_TIME] / 2)
        return changed(
            self.model,
            measurement_std=stds[_MEASUREMENT],
            process_std=stds[_PROCESS],
            disturbance_std=stds[_DISTURBANCE],
            disturbance_pole=np.exp(-np.exp(-self.logs[_TIME])) * (stds[_DISTURBANCE] > 0),
        )

    @cached_property
    def innovations(self) -> tuple[Array, Array]:
        """The filter's errors, NaN where a reading tells none, and their variances."""
        dynamics, n, p = self.dynamics, self.priors[0].n_rows, self.model.n_outputs
        readings = np.concatenate([rows[n:, :p] for rows in self.runs])
        try:
            passes = [
                run_filter(dynamics, prior.condition(dynamics, rows[:n]), rows[n:])
                for prior, rows in zip(self.priors, self.runs, strict=True)
            ]
        except DivergenceError:
            return np.full_like(readings, 1e10), np.ones_like(readings)
        errors = readings - np.concatenate([each.means for each in passes])
        errors[(readings <= dynamics.sensor[0]) | (readings >= dynamics.sensor[1])] = np.nan
        variances = np.concatenate([each.variances for each in passes])
        return errors, variances + dynamics.measurement_std**2

    @cached_property
    def costs(self) -> Array:
        """The negative log likelihood of each output."""
        errors, variances = self.innovations
        return 0.5 * np.nansum(errors**2 / variances + np.log(variances), axis=0)

    def at(self, logs: Array) -> "_Noise[DynamicsT]":
        logs = np.where(np.isfinite(logs), logs.clip(_LEAST_LOG, None), logs)
        logs[_TIME] = logs[_TIME].clip(-1, np.log(max(map(len, self.runs))))
        return replace(self, logs=logs)

    def direction(self) -> Array:
        """Fisher's step. An output's errors are taken to depend on its own noises alone."""
        errors, variances = self.innovations
        spread, slopes = np.sqrt(variances), np.zeros((4, 2, *errors.shape))
        for kind in range(4 if np.isfinite(self.logs[_DISTURBANCE]).any() else _DISTURBANCE):
            nudged = replace(self, logs=self.logs + _NUDGE * np.eye(4)[kind, :, None]).innovations
            slopes[kind] = (errors - nudged[0]) / spread, (nudged[1] / variances - 1) / np.sqrt(2)
        scores = np.array([errors / spread, (errors**2 / variances - 1) / np.sqrt(2)])
        slopes = np.nan_to_num(slopes / _NUDGE + 0 * scores)
        information = np.einsum("atkj,btkj->jab", slopes, slopes)
        gradient = np.einsum("atkj,tkj->ja", slopes, np.nan_to_num(scores))
        # This damping keeps the step in a noise that is too small to show within bounds.
        damping = np.abs(gradient[..., None]) / _LONGEST_STEP + 1e-9
        step = np.linalg.solve(information + damping * np.eye(4), gradient[..., None])[..., 0]
        return step.T.clip(-_LONGEST_STEP, _LONGEST_STEP)

    def climbed(self) -> "_Noise[DynamicsT]":
        noise = self
        for _ in range(_MOST_STEPS):
            step, cost = noise.direction(), noise.costs.sum()
            tries = (noise.at(noise.logs + share * step) for share in (1, 0.3))
            noise = next((new for new in tries if new.costs.sum() < cost), noise)
            if noise.costs.sum() > cost - 0.1:
                break
        return noise


def fit_noise(
    model: DynamicsT, prior: StatePrior, runs: list[Array], one_step: Array, free_run: Array
) -> DynamicsT:
    """The model with its noises. The variances of two kinds of its errors give the first guess."""
    noise = _Noise(model, [prior.about(model, rows) for rows in runs], runs, np.zeros(0))
    small, large = np.log(one_step), np.log(np.clip(free_run, one_step, 1))
    none = np.full_like(small, -np.inf)

    def best(*guesses: list[Array]) -> _Noise[DynamicsT]:
        options = [noise.at(np.array(guess)) for guess in guesses]
        chosen = np.argmin([option.costs for option in options], axis=0)
        return noise.at(np.choose(chosen, [option.logs for option in options])).climbed()

    plain = best(
        *([small - a, small - b, none, none] for a, b in [(0, 24), (0, 12), (0, 6), (1, 2), (4, 0)])
    )
    white, process = plain.logs[:_DISTURBANCE]
    disturbed = best(
        *([white, process - 2, large - 1, 0 * small + time] for time in (1, 3, 5)),
        [small - 1, process - 4, large, large - small + 1],
    )
    # Schwarz's criterion, for the disturbance's two parameters.
    shows = plain.costs - disturbed.costs > np.log(len(plain.innovations[0]))
    return noise.at(np.where(shows, disturbed.logs, plain.logs)).dynamics


def with_misfit(
    model: DynamicsT,
    prior: StatePrior,
    runs: list[Array],
    forecast: Array,
    structural: Array,
    moves: int,
) -> DynamicsT:
    """The model with bands that allow for the squared error of its ``forecast``, and a variance.

    An error that was judged on few ``moves`` is itself a guess, and gets a margin.
    """
    n, white = prior.n_rows, model.measurement_std**2
    try:
        own = [
            free_run_variances(model, estimate(model, prior, rows[:n]), rows[n:]) for rows in runs
        ]
        expected = np.concatenate(own).mean(axis=0) + white
    except DivergenceError:
        expected = forecast
    margin = _FEW_MOVES / max(moves, 1) * (forecast - white).clip(0)
    return changed(
        model,
        misfit_std=np.sqrt((forecast - expected - CHANCE * white).clip(0) + structural + margin),
    )
