"""The next move: of those that keep the outputs in their corridor, one that teaches most.

A move goes to a level, holds it, and then goes to a resting level for good. It is safe only if all
of that is, so there is always a way back. What it teaches is the first-order fall in the variance
of the responses that a controller inverts, for each sample that it takes (Fedorov 1972).
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controllers._excite.history import N_WEIGHTS
from controllers._excite.moments import DRIFTS
from controllers._excite.region import Channels, Region
from controllers._excite.response import Posterior, Responses
from controllers._problem.model import Array

CAUTION = 2.0
"""Standard deviations of a move's effect that must fit within the corridor."""

_N_DIRECTIONS, _N_HOLDS, _N_TIMES = 96, 6, 32
_HOLDS = 0.2, 2.0  # response times
_SETTLED = 4  # response times
_CONTROL_TIMES = np.array([0.15, 0.4, 1.0, 2.0])  # response times
_BETWEEN = 0.35  # the share of moves that end short of the farthest level
_LEAST_ROOM = 0.02  # of an output's unit, so that loads never stall the test
_LEAST_MOVE = 0.2  # of the largest that is open
_NEARLY = 0.8
_LEAN = 0.3  # of an output's unit
_WEAKEST = 0.05  # of the strongest direction


class Move(NamedTuple):
    level: Array
    hold: int
    rest: Array


@dataclass(frozen=True, eq=False)
class Situation:
    """``others`` are the inputs that the test does not move, and ``offset`` is a fresh error.

    ``misses`` are the largest recent errors of the forecasts over a response time, and ``locks``
    the samples for which each move cannot change yet.
    """

    channels: Channels
    responses: Responses
    region: Region
    age: int
    now: Array
    locks: Array
    others: Array
    response_times: Array
    dead_times: Array
    waits: Array
    offset: Array
    misses: Array

    def times(self, hold: float) -> Array:
        """Those at which a forecast is looked at."""
        end = max(hold, self.channels.holds.max()) + _SETTLED * self.response_times.max()
        return _times_until(round(end))

    def path(self, move: Move, n: int) -> Array:
        """The next ``n`` rows of all inputs, within the rates and holds."""
        samples, holds = np.arange(1, n + 1)[:, None], self.channels.holds
        rates = np.minimum(self.channels.rates, 1e6)

        def towards(goal: Array, start: Array, time: Array) -> Array:
            way = rates * np.ceil(time / holds).clip(0)
            return start + (goal - start).clip(-way, way)

        needed = np.ceil((np.abs(move.level - self.now) - 1e-9) / rates)
        made = np.minimum(needed, np.ceil((move.hold - self.locks) / holds)).clip(0)
        turns = np.maximum(move.hold, self.locks + holds * made)
        there = towards(move.level, self.now, np.minimum(samples, turns) - self.locks)
        others = np.broadcast_to(self.others, (n, len(self.others)))
        return np.hstack([towards(move.rest, there, samples - turns), others])

    def forecast(self, move: Move, times: Array) -> Array:
        return self.responses.forecast(self.path(move, times[-1]), times) + self.offset


@lru_cache(maxsize=1000)
def _times_until(end: int) -> Array:
    both = np.r_[np.geomspace(1, end, _N_TIMES // 2), np.linspace(1, end, _N_TIMES)]
    return np.unique(both.round().astype(int))


def next_move(situation: Situation, rng: np.random.Generator, sparing: bool) -> Move:
    """With ``sparing``, it is the gentlest of those that teach nearly most."""
    s = situation
    quickest, usual = s.response_times.min(), np.exp(np.log(s.response_times).mean())
    # Far lags are modelled coarsely, and so would hide the peak of a short pulse.
    holds = np.geomspace(
        max(_HOLDS[0] * quickest, s.dead_times.min() / 2), _HOLDS[1] * usual, _N_HOLDS
    )
    rest = resting_level(s)
    levels = _candidates(s, rest, rng)
    longest = s.region.longest_holds(levels, s.waits)
    holds = np.r_[holds, longest[longest < holds[-1]][:2]].clip(s.channels.holds.min())
    holds = np.unique(holds.round()).astype(int)
    lasting = np.maximum(holds[:, None], s.channels.holds)
    near = np.union1d(s.times(holds[-1]), lasting.astype(int))
    # An effect may have a late part, though the next moves will have changed all else by then.
    late = np.geomspace(near[-1], np.clip(s.age, near[-1], 4 * near[-1]), _N_TIMES // 4)
    times = np.union1d(near, late.round().astype(int))
    base = s.forecast(Move(rest, 0, rest), times.clip(max=near[-1]))

    # A slow actuator needs its time to go back, and the effect grows meanwhile.
    slowness = (np.ptp(s.region.box, axis=0) / s.channels.rates - 1).clip(0) * s.channels.holds
    lasting = lasting + np.minimum(lasting, slowness / 2)
    pulses = s.responses.history.step(times) - s.responses.history.step(times - lasting[..., None])
    steps = levels - rest
    effects, stds = _effects(s, pulses, steps)
    stds[:, :, len(near) :] = 0
    room = np.maximum((s.region.corridor[:, None] - base) * [[[-1]], [[1]]] - s.misses, 0)
    room += _LEAST_ROOM * s.region.units
    need = np.maximum((CAUTION * stds - effects) / room[0], (CAUTION * stds + effects) / room[1])
    shares = 1 / need.max(axis=(2, 3)).clip(1)  # of each step, for each hold
    shares[(shares < 1) & np.any(steps[:, s.channels.stepped], axis=1)] = 0
    shares[holds[:, None] > longest] = 0
    trying = s.region.tries(rest + shares[..., None] * steps)
    if trying.any():  # A longer hold would only keep the next, larger move waiting.
        shares[(holds > holds[0]) & (holds > s.waits[trying.any(axis=(0, 1))].max())] = 0
    elif rng.random() < _BETWEEN:
        shares *= np.where(np.any(steps[:, s.channels.stepped], axis=1), 1, rng.uniform(0.2, 0.8))

    moved = shares[..., None] * steps
    worth = _information(s, pulses, times, rest, moved) / holds[:, None]
    relief = _relief(s, base, shares[..., None, None] * effects)
    allowed = (shares > 0) & (relief >= relief.max() / 2 if relief.max() > 0 else True)
    # To stay would only lengthen the last move.
    changes = np.abs(rest + moved - s.now) > _LEAST_MOVE * np.abs(moved).max(axis=(0, 1))
    if (moving := allowed & changes.any(axis=-1)).any():
        allowed = moving
    # The model is for the plant where it runs, so the outputs should not stay to one side.
    lean = s.region.lean
    inward = allowed & (effects.mean(axis=2) / s.region.units @ lean < 0)
    if inward.any() and rng.random() < min(np.linalg.norm(lean) / _LEAN, 1 - _BETWEEN):
        allowed = inward
    if not allowed.any():
        return Move(rest, int(holds[0]), rest)
    worth = np.where(allowed, worth - worth[allowed].min(initial=0), -1.0)
    chances = worth.max(axis=1).clip(0) + 1e-300 * allowed.any(axis=1)
    h = rng.choice(len(holds), p=chances / chances.sum())
    best = worth[h].argmax()
    if sparing:
        upsets = shares[h] * np.linalg.norm(effects[h] / s.region.units, axis=(1, 2))
        best = np.where(worth[h] >= _NEARLY * worth[h, best], upsets, np.inf).argmin()
    return Move(s.channels.nearest(rest + moved[h, best]), int(holds[h]), rest)


def resting_level(s: Situation) -> Array:
    """The one that brings the outputs nearest to the middle of the corridor, doubt included."""
    m, (low, high) = len(s.now), s.region.corridor
    if s.channels.self_righting:
        return 0 * s.now
    times = np.ceil(np.linspace(0.5, _SETTLED, 8) * s.response_times.max()).astype(int)
    with np.errstate(invalid="ignore"):
        inner = np.nan_to_num([0.75 * low + 0.25 * high, 0.25 * low + 0.75 * high], nan=0)
    bounded = np.isfinite(low) & np.isfinite(high)
    middle = np.where(bounded, s.region.start.clip(*inner), s.region.start)
    weights = (np.isfinite(low) | np.isfinite(high)) / s.region.units
    errors = s.forecast(Move(0 * s.now, 0, 0 * s.now), times) - middle
    errors = ((errors - errors.clip(-s.misses, s.misses)) * weights).ravel()
    mean, std = (each[..., :m] * weights[:, None] for each in s.responses.step_response(times))
    gains = mean.reshape(-1, m)
    caution = CAUTION**2 * np.sum(std**2, axis=(0, 1)) + _WEAKEST**2 * np.sum(gains**2) + 1e-12
    level = np.linalg.solve(gains.T @ gains + np.diag(caution), -gains.T @ errors)
    return s.channels.nearest(level.clip(*s.region.box))


def doubt(s: Situation) -> float:
    """The relative error of the responses that control needs, as a root mean square."""
    targets, p = _targets(s), s.channels.n_outputs
    errors = (each.factor.T @ targets for each in s.responses.posteriors[:p])
    squares = sum(np.sum(e**2) / unit**2 for e, unit in zip(errors, s.region.units, strict=False))
    return float(np.sqrt(squares / len(_CONTROL_TIMES) / min(p, len(s.now))))


def _candidates(s: Situation, rest: Array, rng: np.random.Generator) -> Array:
    """Levels on the faces of the box, and at its corners."""
    (low, high), shape = s.region.box_about(rest), (_N_DIRECTIONS, len(rest))
    signs = rng.uniform(-1, 1, shape)
    signs /= np.abs(signs).max(axis=1, keepdims=True)
    signs[::4] = np.sign(signs[::4])
    levels = rest + signs * np.where(signs > 0, high - rest, rest - low)
    if (stepped := s.channels.stepped).any():
        levels[1::2] = rest + (levels[1::2] - rest) * rng.random((shape[0] // 2, 1))
        for i in np.flatnonzero(stepped):
            own = s.channels.levels[i]
            first, last = own.searchsorted(low[i]) - 1, own.searchsorted(high[i], "right") + 1
            levels[:, i] = rng.choice(own[max(first, 0) : last], shape[0])
    return np.where(s.locks > 0, rest, levels)


def _effects(s: Situation, pulses: Array, steps: Array) -> tuple[Array, Array]:
    """Means and standard deviations, of shape (holds, steps, times, watched signals).

    ``pulses`` are regressors, of shape (holds, moves, times, weights).
    """
    m, means, stds = len(s.now), [], []
    pairs = (steps[:, :, None] * steps[:, None]).reshape(len(steps), -1)
    rows = pulses.swapaxes(0, 1).reshape(m, -1, N_WEIGHTS)
    for each in s.responses.posteriors:
        means.append(
            (pulses @ each.weights[: m * N_WEIGHTS].reshape(m, -1, 1))[..., 0].mT @ steps.T
        )
        factor = each.factor[: m * N_WEIGHTS]
        blocks = (factor @ factor.T).reshape(m, N_WEIGHTS, m, N_WEIGHTS).swapaxes(1, 2)
        forms = np.sum(rows[:, None] @ blocks * rows, axis=-1).reshape(m * m, -1)
        stds.append(np.sqrt((forms.T @ pairs.T).clip(0)).reshape(means[-1].shape))
    return np.transpose(means, (1, 3, 2, 0)), np.transpose(stds, (1, 3, 2, 0))


def _relief(s: Situation, base: Array, effects: Array) -> Array:
    """How much each move lessens what lies outside the corridor, if that is much."""

    def outside(outputs: Array) -> Array:
        low, high = s.region.corridor
        return np.abs(outputs - outputs.clip(low - s.misses, high + s.misses)) / s.region.units

    if (before := outside(base)).max() < 2 * _LEAST_ROOM:
        return np.zeros(effects.shape[:2])
    return np.sum(before**2) - np.sum(outside(base + effects) ** 2, axis=(2, 3))


def _targets(s: Situation) -> Array:
    """Columns that take the weights to the responses, times the inverse of the gains."""
    m, p = len(s.now), s.channels.n_outputs
    times, each = np.outer(s.response_times, _CONTROL_TIMES).clip(1), np.arange(m)
    mean, std = (r[each, :p, each].T for r in s.responses.step_response(times[:, -1]))
    sizes = np.ptp(s.region.box, axis=0) / s.region.units[:p, None]
    squares = (mean * sizes).T @ (mean * sizes) + np.diag(np.sum((std * sizes) ** 2, axis=0))
    values, vectors = np.linalg.eigh(squares)
    # A controller has no use for the directions that move no output.
    values = values.clip(max(values[-min(m, p)], _WEAKEST**2 * values[-1], 1e-300))
    inverse = np.ptp(s.region.box, axis=0)[:, None] * vectors / np.sqrt(values)
    targets = np.zeros((s.responses.q, N_WEIGHTS, len(_CONTROL_TIMES), m))
    targets[:m] = np.einsum("itb,ik->ibtk", s.responses.history.step(times), inverse)
    return targets.reshape(s.responses.q * N_WEIGHTS, -1)


def _information(s: Situation, pulses: Array, times: Array, rest: Array, steps: Array) -> Array:
    """What each of the ``steps`` (holds, candidates, moves) teaches beyond going to rest."""
    m, targets, worth = len(rest), _targets(s), np.zeros(steps.shape[:2])
    path = s.path(Move(rest, 0, rest), times[-1])
    base = s.responses.history.ahead(path, times) - s.responses.history.present()
    for each, unit in zip(
        s.responses.posteriors[: s.channels.n_outputs], s.region.units, strict=False
    ):
        slopes = each.factor @ (each.factor.T @ targets) / unit / np.sqrt(each.variance)
        whiten = _whitening(each, times)
        own = whiten @ pulses @ slopes[: m * N_WEIGHTS].reshape(m, N_WEIGHTS, -1)
        own, anyway = own.reshape(len(pulses), m, -1), (whiten @ base @ slopes).ravel()
        worth += np.sum(steps * (steps @ (own @ own.mT) + 2 * (own @ anyway)[:, None]), axis=-1)
    return worth


def _whitening(posterior: Posterior, times: Array) -> Array:
    """Takes a response at some times to the part that no drift could be mistaken for."""
    drift, gaps = DRIFTS[posterior.prior.drift], np.diff(times, prepend=0)
    fading = np.tril((1 - drift) ** np.abs(times[:, None] - times))
    ramps = fading * (1 - (1 - drift) ** gaps) / (drift * gaps)
    return np.sqrt(gaps)[:, None] * -np.diff(ramps, axis=1, append=0)
