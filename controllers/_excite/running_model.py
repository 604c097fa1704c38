"""The running model: Bayesian regression on step responses, under noise and drift.

The prior is the diagonal/correlated kernel of Chen, Ohlsson and Ljung (2012), with a gain, a dead
time and a time constant for each pair of input and output. Those hyperparameters and the drift
climb the evidence by one step at each update, so that no sample takes long.
"""

from dataclasses import dataclass, replace
from functools import cache
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import dtrtri

from controllers._excite.regressors import (
    DRIFT_GAINS,
    LAGS,
    N_BINS,
    N_WEIGHTS,
    NormalEquations,
    Regressors,
)
from controllers._excite.resonance import find_pole
from controllers._problem.model import Array

_CORRELATION = 0.8  # of neighbouring bins, in the prior
_MAX_OCTAVE = 11
_EARLY_RISE = 0.02  # what the prior allows within a dead time, as a share of the first rise
_RESONANCE_ROWS, _RESONANCE_GROWTH = 500, 1.2
"""A resonance is looked for within so many rows, whenever they have grown by this factor."""

_POLE_TOLERANCE = 0.15  # of its decay rate: a pole that has moved by less is kept


class Kernel(NamedTuple):
    """One pair's prior. Its time constant is ``2 ** octave`` samples."""

    dead_time_bin: int
    octave: int


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """One output's. ``drift`` is an index of `DRIFT_GAINS`, and the rest is for each input.

    The gains' prior variances are in units of the innovations' variance.
    """

    drift: int
    kernels: tuple[Kernel, ...]
    gain_variances: Array


class ResponsePosterior(NamedTuple):
    """Of the weights of one output's step responses."""

    hyperparameters: Hyperparameters
    weights: Array
    factor: Array  # of the weights' covariance
    variance: float  # of the innovations
    evidence: float
    next_gain_variances: Array  # by MacKay's update


class RunningModel:
    """The step responses of ``p`` outputs to ``q`` inputs, all counted from their first values."""

    def __init__(self, p: int, q: int) -> None:
        self.p, self.q, self._equations = p, q, NormalEquations(p, q, 0)
        self._calls: list[methodcaller] = []  # those that made the equations, to make them anew
        self._runs: list[list[Array]] = [[]]
        self._n_rows = self._n_rows_searched = self._n_searches = 0
        first = Hyperparameters(1, (Kernel(0, 3),) * q, np.ones(q))
        weights = np.zeros(q * N_WEIGHTS)
        self.posteriors = [
            ResponsePosterior(first, weights, weights[:, None], 0, 0, np.ones(q))
        ] * p

    def begin_run(self) -> None:
        self._runs.append([])
        self._call("begin_run")

    def forget_levels(self) -> None:
        """The next readings may be anywhere."""
        self._call("forget_levels")

    def observe(self, inputs: Array, outputs: Array) -> Array:
        """Returns each reading's innovation, or NaN. The inputs are those that led up to it."""
        self._n_rows += 1
        if self._n_rows <= _RESONANCE_ROWS:
            self._runs[-1].append(np.r_[inputs, outputs])
        innovations = self._call("add_row", inputs, outputs)
        return np.where(np.isfinite(outputs), self._residuals(innovations), np.nan)

    def add_response(self, j: int, i: int, times: Array, response: Array, weights: Array) -> None:
        """Count an earlier model's step response as readings with these weights."""
        self._call("add_response", j, i, times, response, weights)

    def look_for_resonance(self) -> None:
        """If that is due. A new pole changes all regressors, so `update` must follow."""
        if not _RESONANCE_GROWTH * self._n_rows_searched < self._n_rows <= _RESONANCE_ROWS:
            return
        self._n_rows_searched, old = self._n_rows, self._equations.pole
        pole = find_pole([np.array(run) for run in self._runs if run], self.q)
        if abs(pole - old) > _POLE_TOLERANCE * (1 - abs(old)):
            self._equations = NormalEquations(self.p, self.q, pole)
            for call in self._calls:
                call(self._equations)

    def update(self, min_gains: Array, longest_lag: int, min_noise: Array, search: bool) -> None:
        """Compute the posteriors anew. A ``search`` tries another drift and another kernel.

        ``min_gains`` (p, q) are the least prior deviations, so that an effect which has not been
        detected yet is not ruled out. ``longest_lag`` is the longest that the rows may show.
        """
        self.look_for_resonance()
        self._n_searches += search
        for j, old in enumerate(self.posteriors):
            floor = min_gains[j] ** 2 / max(old.variance, min_noise[j] ** 2)

            def fit(
                tried: Hyperparameters, variances: Array, j: int = j, floor: Array = floor
            ) -> ResponsePosterior:
                tried = replace(tried, gain_variances=variances.clip(floor))
                return _posterior(self._equations, j, tried, min_noise[j])

            best = fit(old.hyperparameters, old.next_gain_variances)
            if search:
                other_drift, other_kernel = self._neighbours(best, longest_lag)
                # Another kernel needs other variances too, so it gets a second step.
                variances = fit(other_kernel, best.next_gain_variances).next_gain_variances
                rivals = (
                    fit(other_drift, best.hyperparameters.gain_variances),
                    fit(other_kernel, variances),
                )
                best = max(best, *rivals, key=lambda each: each.evidence)
            self.posteriors[j] = best

    @property
    def regressors(self) -> Regressors:
        return self._equations.regressors

    @property
    def weights(self) -> Array:
        return np.array([each.weights for each in self.posteriors])

    @property
    def noise(self) -> Array:
        """The standard deviation of each output's innovations."""
        return np.sqrt([each.variance for each in self.posteriors])

    @property
    def drift_gains(self) -> Array:
        """The share of each output's innovation that is taken to last."""
        return DRIFT_GAINS[[each.hyperparameters.drift for each in self.posteriors]]

    @property
    def outputs(self) -> Array:
        """The present ones, without the sensors' noise."""
        return self.weights @ self.regressors.present() + self._disturbances

    def change(self, inputs: Array) -> Array:
        """Of the outputs, if these inputs come next."""
        ahead = self.regressors.ahead(inputs[None], np.ones(1, int))[0]
        return self.weights @ (ahead - self.regressors.present())

    def forecast(self, path: Array, times: Array) -> Array:
        """The outputs (times, p), if the inputs take this path and the disturbances stay."""
        return self.regressors.ahead(path, times) @ self.weights.T + self._disturbances

    def step_response(self, times: Array) -> tuple[Array, Array]:
        """The mean and its standard deviation, of shape (times, p, q)."""
        rows = self.regressors.after_step(times)
        mean = np.einsum("tb,jib->tji", rows, self.weights.reshape(self.p, self.q, -1))
        errors = (rows @ each.factor.reshape(self.q, N_WEIGHTS, -1) for each in self.posteriors)
        return mean, np.stack([np.linalg.norm(each, axis=-1).T for each in errors], axis=1)

    @property
    def _disturbances(self) -> Array:
        return self._residuals(self._equations.levels)

    def _residuals(self, rows: Array) -> Array:
        """The reading less the fit. There is a row for each output and drift."""
        chosen = rows[np.arange(self.p), [each.hyperparameters.drift for each in self.posteriors]]
        return chosen[:, -1] - np.sum(chosen[:, :-1] * self.weights, axis=1)

    def _call(self, name: str, *arguments: Any) -> Any:
        call = methodcaller(name, *arguments)
        if self._n_rows <= _RESONANCE_ROWS:
            self._calls.append(call)
        return call(self._equations)

    def _neighbours(
        self, posterior: ResponsePosterior, longest_lag: int
    ) -> tuple[Hyperparameters, Hyperparameters]:
        """One with another drift, and one with another kernel for one input.

        That kernel is in turn the one that the weights suggest, a slower, a quicker, and a far one.
        """
        present, (turn, kind) = posterior.hyperparameters, divmod(self._n_searches, 4)
        turn, i = divmod(turn, self.q)
        first_bin, octave = present.kernels[i]
        if kind == 0:
            sizes = np.abs(np.cumsum(posterior.weights.reshape(self.q, -1)[i, :N_BINS]))
            begun, risen = ((sizes >= share * sizes.max()).argmax() for share in (0.15, 0.63))
            first_bin = max(int(begun) - turn % 2, 0)
            octave = int(np.log2(LAGS[risen + 1] - LAGS[first_bin]) + 0.5)
        elif kind == 3:  # No small step leads to a long dead time.
            lag = min(longest_lag, LAGS[-2]) / 2 ** (1 + turn % 4)
            first_bin, octave = int(LAGS.searchsorted(lag / 2)) * (turn % 3 > 0), int(np.log2(lag))
        else:
            octave += 1 if kind == 1 else -1
        kernels = [*present.kernels]
        kernels[i] = Kernel(first_bin, min(max(octave, 0), _MAX_OCTAVE))
        drift = min(max(present.drift + (1, -1)[self._n_searches % 2], 0), len(DRIFT_GAINS) - 1)
        return replace(present, drift=drift), replace(present, kernels=tuple(kernels))


@cache
def _prior_factor(kernel: Kernel, is_resonant: bool) -> Array:
    """Of the prior covariance of one pair's weights, for a gain of about 1."""
    first, bins = kernel.dead_time_bin, np.arange(N_BINS)
    rises = -np.diff(np.exp(-(LAGS - LAGS[first]).clip(0) / 2**kernel.octave))
    rises[:first] = _EARLY_RISE * rises[first]
    smooth = np.linalg.cholesky(_CORRELATION ** np.abs(bins[:, None] - bins))
    return block_diag(rises[:, None] * smooth, is_resonant * np.eye(2))


def _posterior(
    equations: NormalEquations, j: int, given: Hyperparameters, min_noise: float
) -> ResponsePosterior:
    """Of output ``j``. It is solved for whitened weights, whose prior is a standard normal."""
    q, gram = len(given.kernels), equations.grams[j, given.drift]
    count = max(equations.counts[j] - 1, 1)
    factors = [_prior_factor(each, bool(equations.pole)) for each in given.kernels]
    blocks = np.sqrt(given.gain_variances)[:, None, None] * factors

    def whitened(rows: Array) -> Array:
        return (blocks.mT @ rows.reshape(q, N_WEIGHTS, -1)).reshape(len(rows), -1)

    half = whitened(gram[:-1])
    precision, right_side = whitened(half[:, :-1].T), half[:, -1]
    # Most far lags are ruled out or not yet seen, and so keep their prior.
    active = np.diag(precision) > 1e-6
    active[0] = True
    reduced, inverse = precision[active][:, active], np.eye(len(active))
    root = np.linalg.cholesky(reduced + (1 + 1e-13 * np.trace(reduced)) * np.eye(len(reduced)))
    inverse[np.ix_(active, active)] = dtrtri(root, lower=1)[0].T
    mean = inverse @ (right_side @ inverse)
    variance = max((gram[-1, -1] - right_side @ mean) / count, min_noise**2)
    deviance = count * np.log(variance) + equations.log_variances[j, given.drift]

    squares = np.sum(mean.reshape(q, -1) ** 2, axis=1) / variance
    well_determined = N_WEIGHTS - np.sum(inverse.reshape(q, -1) ** 2, axis=1)
    change = (squares + 1e-6) / (well_determined.clip(0) + 1e-6)
    factor = (blocks @ inverse.reshape(q, N_WEIGHTS, -1)).reshape(len(mean), -1)
    return ResponsePosterior(
        given,
        (blocks @ mean.reshape(q, N_WEIGHTS, 1)).ravel(),
        np.sqrt(variance) * factor,
        variance,
        -deviance / 2 - np.log(np.diag(root)).sum(),
        given.gain_variances * change.clip(0.1, 100),
    )
