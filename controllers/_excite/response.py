"""The running model: Bayesian regression on step responses, under noise and drift.

The prior is the diagonal/correlated kernel of Chen, Ohlsson and Ljung (2012), with a gain, a dead
time and a time constant for each pair. Those settings and the drift climb the evidence a little at
each revision, so that no sample takes long.
"""

from dataclasses import dataclass, replace
from functools import cache
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import dtrtri

from controllers._excite.history import LAGS, N_BINS, N_WEIGHTS, History
from controllers._excite.moments import DRIFTS, Moments
from controllers._excite.ringing import find_pole
from controllers._problem.model import Array

SMOOTHNESS = 0.8
"""The prior correlation of neighbouring bins."""

_SLOWEST = 11  # the prior's time constant is a power of two
_EARLY = 0.02  # what it allows within a dead time, beside the first rise
_KEPT, _LOOKS = 500, 1.2  # a ringing is looked for in so many rows, whenever they have grown so
_MOVED = 0.15  # of its decay: a pole that has moved by less is kept


class Shape(NamedTuple):
    """Of one pair's response: the bin in which it begins, and the octave of its time constant."""

    onset: int
    octave: int


@cache
def _factor(shape: Shape, rings: bool) -> Array:
    """Of the prior covariance of one pair's weights, for a gain of about 1."""
    since, bins = (LAGS - LAGS[shape.onset]).clip(0), np.arange(N_BINS)
    rises = -np.diff(np.exp(-since / 2**shape.octave))
    rises[: shape.onset] = _EARLY * rises[shape.onset]
    smooth = np.linalg.cholesky(SMOOTHNESS ** np.abs(bins[:, None] - bins))
    return block_diag(rises[:, None] * smooth, rings * np.eye(2))


@dataclass(frozen=True, eq=False)
class Prior:
    """One output's. ``gains`` are variances, in units of the variance of a surprise."""

    drift: int
    shapes: tuple[Shape, ...]
    gains: Array


class Posterior(NamedTuple):
    """One output's, with the ``gains`` that MacKay's update would give its prior next."""

    prior: Prior
    weights: Array
    factor: Array  # of the covariance
    variance: float  # of a surprise
    evidence: float
    gains: Array


class Responses:
    """Of ``p`` outputs to ``q`` inputs. Both are counted from where they stood at first."""

    def __init__(self, p: int, q: int) -> None:
        self.p, self.q, self._moments = p, q, Moments(p, q, 0)
        self._calls: list[methodcaller] = []  # those that made the moments
        self._runs: list[list[Array]] = [[]]
        self._n_rows = self._n_looked_at = self._revisions = 0
        prior, weights = Prior(1, (Shape(0, 3),) * q, np.ones(q)), np.zeros(q * N_WEIGHTS)
        self.posteriors = [Posterior(prior, weights, weights[:, None], 0, 0, prior.gains)] * p

    @property
    def history(self) -> History:
        return self._moments.history

    def begin_run(self) -> None:
        self._runs.append([])
        self._call("begin_run")

    def lose_levels(self) -> None:
        """The next readings may be anywhere."""
        self._call("lose_levels")

    def observe(self, inputs: Array, outputs: Array) -> Array:
        """Returns how far each reading is from its forecast, or NaN. The inputs led up to them."""
        self._n_rows += 1
        if self._n_rows <= _KEPT:
            self._runs[-1].append(np.r_[inputs, outputs])
        surprises = self._call("observe", inputs, outputs)
        return np.where(np.isfinite(outputs), -self._misfits(surprises), np.nan)

    def tell(self, j: int, i: int, times: Array, response: Array, weights: Array) -> None:
        """Count an earlier model's step response as readings, each of some weight."""
        self._call("tell", j, i, times, response, weights)

    def look_for_ringing(self) -> None:
        """If that is due. A new pole changes all regressors, so `revise` must follow."""
        if not _LOOKS * self._n_looked_at < self._n_rows <= _KEPT:
            return
        self._n_looked_at, old = self._n_rows, self._moments.pole
        pole = find_pole([np.array(run) for run in self._runs if run], self.q)
        if abs(pole - old) > _MOVED * (1 - abs(old)):
            self._moments = Moments(self.p, self.q, pole)
            for call in self._calls:
                call(self._moments)

    def _call(self, name: str, *arguments: Any) -> Any:
        call = methodcaller(name, *arguments)
        if self._n_rows <= _KEPT:
            self._calls.append(call)
        return call(self._moments)

    def revise(self, least_effects: Array, age: int, least_noise: Array, search: bool) -> None:
        """Renew the posteriors. A ``search`` tries one change of the drift and of a shape.

        ``least_effects`` (p, q) keep an effect that has not shown from being ruled out. ``age`` is
        the longest lag that may have been seen.
        """
        self.look_for_ringing()
        self._revisions += search
        for j, old in enumerate(self.posteriors):
            least = least_effects[j] ** 2 / max(old.variance, least_noise[j] ** 2)

            def fit(prior: Prior, gains: Array, j: int = j, least: Array = least) -> Posterior:
                return self._fit(j, replace(prior, gains=gains.clip(least)), least_noise[j])

            best = fit(old.prior, old.gains)
            if search:
                drifting, shaped = self._neighbours(best, age)
                # The gains that suit another shape are others too.
                tried = fit(drifting, best.prior.gains), fit(shaped, fit(shaped, best.gains).gains)
                best = max(best, *tried, key=lambda each: each.evidence)
            self.posteriors[j] = best

    def _neighbours(self, posterior: Posterior, age: int) -> tuple[Prior, Prior]:
        """In turn the shape that the posterior suggests, a slower, a quicker, and a distant one."""
        prior, (turn, kind) = posterior.prior, divmod(self._revisions, 4)
        turn, i = divmod(turn, self.q)
        onset, octave = prior.shapes[i]
        if kind == 0:
            sizes = np.abs(np.cumsum(posterior.weights.reshape(self.q, -1)[i, :N_BINS]))
            begun, risen = ((sizes >= share * sizes.max()).argmax() for share in (0.15, 0.63))
            onset = max(int(begun) - turn % 2, 0)
            octave = int(np.log2(LAGS[risen + 1] - LAGS[onset]) + 0.5)
        elif kind == 3:  # No small step leads to a long dead time.
            lag = min(age, LAGS[-2]) / 2 ** (1 + turn % 4)
            onset, octave = int(LAGS.searchsorted(lag / 2)) * (turn % 3 > 0), int(np.log2(lag))
        else:
            octave += 1 if kind == 1 else -1
        shapes = [*prior.shapes]
        shapes[i] = Shape(onset, min(max(octave, 0), _SLOWEST))
        drift = min(max(prior.drift + (1, -1)[self._revisions % 2], 0), len(DRIFTS) - 1)
        return replace(prior, drift=drift), replace(prior, shapes=tuple(shapes))

    @property
    def weights(self) -> Array:
        return np.array([each.weights for each in self.posteriors])

    @property
    def noise(self) -> Array:
        """The standard deviation of each output's surprises."""
        return np.sqrt([each.variance for each in self.posteriors])

    @property
    def drifts(self) -> Array:
        return DRIFTS[[each.prior.drift for each in self.posteriors]]

    def change(self, inputs: Array) -> Array:
        """Of the outputs, if these inputs come next."""
        ahead = self.history.ahead(inputs[None], np.ones(1, int))[0]
        return self.weights @ (ahead - self.history.present())

    @property
    def outputs(self) -> Array:
        """The present ones, without the sensors' noise."""
        return self.weights @ self.history.present() - self._misfits(self._moments.levels)

    def forecast(self, path: Array, times: Array) -> Array:
        """The outputs (times, p), if the inputs take this path and the disturbance stays."""
        return self.history.ahead(path, times) @ self.weights.T - self._misfits(
            self._moments.levels
        )

    def step_response(self, times: Array) -> tuple[Array, Array]:
        """The mean and its standard deviation, of shape (times, p, q)."""
        rows = self.history.step(times)
        mean = np.einsum("tb,jib->tji", rows, self.weights.reshape(self.p, self.q, -1))
        errors = (rows @ each.factor.reshape(self.q, N_WEIGHTS, -1) for each in self.posteriors)
        return mean, np.stack([np.linalg.norm(each, axis=-1).T for each in errors], axis=1)

    def _misfits(self, rows: Array) -> Array:
        """The fit less the reading, in one row for each output and drift."""
        own = rows[np.arange(self.p), [each.prior.drift for each in self.posteriors]]
        return np.sum(own[:, :-1] * self.weights, axis=1) - own[:, -1]

    def _fit(self, j: int, prior: Prior, least_noise: float) -> Posterior:
        moments = self._moments
        gram, count = moments.grams[j, prior.drift], max(moments.counts[j] - 1, 1)
        factors = [_factor(each, bool(moments.pole)) for each in prior.shapes]
        blocks = np.sqrt(prior.gains)[:, None, None] * factors

        def whitened(rows: Array) -> Array:
            return (blocks.mT @ rows.reshape(self.q, N_WEIGHTS, -1)).reshape(len(rows), -1)

        half = whitened(gram[:-1])
        precision, moment = whitened(half[:, :-1].T), half[:, -1]
        # Most far lags are ruled out or not yet seen, and so keep their prior.
        told = np.diag(precision) > 1e-6
        told[0] = True
        own, inverse = precision[told][:, told], np.eye(len(told))
        root = np.linalg.cholesky(own + (1 + 1e-13 * np.trace(own)) * np.eye(len(own)))
        inverse[np.ix_(told, told)] = dtrtri(root, lower=1)[0].T
        mean = inverse @ (moment @ inverse)
        variance = max((gram[-1, -1] - moment @ mean) / count, least_noise**2)
        cost = count * np.log(variance) + moments.log_spreads[j, prior.drift]
        squares = np.sum(mean.reshape(self.q, -1) ** 2, axis=1) / variance
        known = N_WEIGHTS - np.sum(inverse.reshape(self.q, -1) ** 2, axis=1)
        change = (squares + 1e-6) / (known.clip(0) + 1e-6)
        weights = blocks @ mean.reshape(self.q, N_WEIGHTS, 1)
        factor = (blocks @ inverse.reshape(self.q, N_WEIGHTS, -1)).reshape(len(mean), -1)
        evidence = -cost / 2 - np.log(np.diag(root)).sum()
        return Posterior(
            prior,
            weights.ravel(),
            np.sqrt(variance) * factor,
            variance,
            evidence,
            prior.gains * change.clip(0.1, 100),
        )
