"""The test, sample by sample: listen, then move, and watch each move."""

from dataclasses import replace

import numpy as np

from controllers._excite import design
from controllers._excite.design import Move, Situation
from controllers._excite.history import LAGS
from controllers._excite.region import BLIND_MOVE, Channels, Region
from controllers._excite.response import Responses
from controllers._excite.timing import WINDOW, Timing
from controllers._problem.model import Array

LISTENING, LONGEST_LISTENING = 20, 300  # samples
_RECALLED = 4000  # the last rows of an earlier log
_MOVES, _RESPONSES = 14, 4  # the least moves and response times before a fit
_ROWS, _DOUBT, _SHARES = 280, 0.07, (0.3, 1.4)
"""A fit waits for so many full-sized rows at this doubt, and in proportion within these shares."""

_SURE, _ENERGY, _MOST_RESPONSES = 0.04, 3e4, 25
"""Above this doubt it waits longer, and for this energy of a noisy signal or so many responses."""

_FRESH = 0.3  # the share of a surprise that enters the fresh error
_WORSE = 0.03  # of a large change: a forecast that has worsened by this ends its move
_FAINT = 0.1  # of a large change: an effect of this size is never ruled out beforehand
_FINEST = 1e-3  # the least noise, as a share of a large change


class Experiment:
    """It knows the plant only as moves and watched signals. `Channels` has their ranges."""

    def __init__(self, channels: Channels, rng: np.random.Generator) -> None:
        self.channels, self._rng, m = channels, rng, channels.bounds.shape[1]
        # A last input steps once, at the start, and so stands for a plant that is not at rest.
        self.responses = Responses(channels.limits.shape[1], m + channels.n_measured + 1)
        self.region: Region | None = None
        self.timing, self.doubt = Timing(channels), np.inf
        self._earlier_moves = self._n_small = 0
        self._heard: list[Array] = []
        self._origin = np.full(self.responses.p + channels.n_measured, np.nan)
        self._others = np.r_[np.zeros(channels.n_measured), 1]
        self._spans = np.zeros(channels.n_measured)
        self._error = np.zeros(self.responses.p)
        self._move, self._locks = Move(np.zeros(m), 0, np.zeros(m)), np.zeros(m)
        self._foreseen, self._revised = 0.0, 0
        self._earlier_rows: tuple[Array, Array] | None = None
        self._earlier_responses: tuple[Array, Array] | None = None

    def recall_log(self, outputs: Array, inputs: Array) -> None:
        """Before the first sample. The inputs are the moves, and then the measured ones."""
        outputs, inputs, m = outputs[-_RECALLED:], inputs[-_RECALLED:], len(self.timing.shown)
        whole = np.asarray(np.isfinite(inputs).all(axis=1))
        if whole.sum() < LISTENING or np.isnan(outputs[whole]).all(axis=0).any():
            return
        outputs = outputs - np.nanmean(outputs, axis=0)
        for run in np.split(np.arange(len(whole)), np.flatnonzero(~whole)):
            for k in (run := run[whole[run]]):
                before = inputs[max(k - 1, run[0])] - inputs[run[0]]
                self.responses.observe(np.r_[before, 0], outputs[k])
                self.responses.look_for_ringing()
            self.responses.begin_run()
        spans = np.ptp(inputs[whole], axis=0)
        self.timing.n_earlier, self._spans = int(whole.sum()), spans[m:]
        self._earlier_moves = int(np.sum(np.abs(np.diff(inputs[:, :m], axis=0)).max(axis=1) > 0.05))
        self._earlier_rows = inputs[whole, :m], outputs[whole]
        least = _FINEST * np.nanstd(outputs, axis=0) + 1e-150
        faint = np.outer(10 * least, 1 / np.r_[spans, 1].clip(1e-3))
        for _ in range(12 * self.responses.q):
            self.responses.revise(faint, self.timing.age, least, search=True)

    def recall_model(self, mean: Array, std: Array) -> None:
        """Likewise, its step responses (rows, outputs, inputs)."""
        self._earlier_responses, self.timing.n_earlier = (mean, std), len(mean)

    def observe(self, acted: Array, watched: Array, measured: Array) -> None:
        """``acted`` is the move that has led up to these readings."""
        p, values = self.responses.p, np.r_[watched, measured]
        self._origin = np.where(np.isnan(self._origin), values, self._origin)
        values, self._now = values - self._origin, acted
        surprises = self.responses.observe(np.r_[acted, self._others], values[:p])
        self._error += _FRESH * np.nan_to_num(surprises - self._error)
        self._others[:-1] = np.where(np.isnan(values[p:]), self._others[:-1], values[p:])
        self._spans = np.maximum(self._spans, np.abs(self._others[:-1]))
        if self.region is None:
            self._listen(values[:p])
        else:
            self.timing.note(self.responses.drifts * np.nan_to_num(surprises))
            reach = self.region.reach.copy()
            self.region.follow(
                acted,
                self.responses.outputs,
                self.timing.waits,
                self.timing.shown,
                self.timing.trusted,
            )
            if self.timing.may_be_late and reach.max() <= BLIND_MOVE:
                self.region.confine()
            if np.any(self.region.reach > reach) and not self.timing.shown.any():
                self.pause()  # The larger move need not wait.

    def expected_change(self, acted: Array) -> Array:
        """Of the outputs, before `observe`. It is zero unless the running model is trusted."""
        change = self.responses.change(np.r_[acted, self._others])[: self.channels.n_outputs]
        return change * (self.timing.trusted and self.timing.shown.any())

    def step(self, locks: Array) -> Array:
        """The move from this sample to the next. Each must stay as it is for its ``locks``."""
        if self.region is None:
            return 0 * self._now
        self._locks = locks
        self.timing.n_rows += 1
        self._n_small += self.region.is_small
        move = self._move._replace(
            hold=min(self._move.hold - 1, int(3 * self.timing.response_times.max()))
        )
        # More rows change the model little while they are a hundredth of all.
        age = self.timing.age
        interval = min(max(self.timing.response_times.min() / 4, age / 100), age / 60)
        if due := self.timing.n_rows - self._revised >= interval:
            self._revised = self.timing.n_rows
            self._revise()
        if move.hold <= 0 or self._threatens(move):
            if not due:
                self._revise(search=False)
            move = design.next_move(self._situation(), self._rng, self.timing.n_earlier > 0)
            self.timing.n_moves += bool(np.any(move.level != self._move.level))
            self._foreseen, self.doubt = self._excess(move), design.doubt(self._situation())
        self._move = move
        return move.level

    def pause(self) -> None:
        """In place of `step`. The move is dropped."""
        self._move = self._move._replace(hold=0)

    def suffices(self, curved: bool) -> bool:
        """Whether a fit is worth trying.

        The doubt says little of a ``curved`` model, or of a range that the outputs have not seen.
        """
        if self.region is None or not self.timing.n_rows:
            return False
        time, p = self.timing.response_times.max(), self.channels.n_outputs
        noisy = _ENERGY * np.max((self.responses.noise / self.region.spreads)[:p]) ** 2
        longer = min(noisy, _MOST_RESPONSES * time) * (self.doubt > _SURE)
        least = _SHARES[0] if self.region.is_covered and not curved else 1
        share = min(max(self.doubt / _DOUBT, least), _SHARES[1])
        # A longer log may do with more doubt, which loads can keep up.
        patience = min(max(self.doubt / _SURE, 1), _SHARES[1])
        rows = max(share * _ROWS, patience * max(_RESPONSES * time, longer))
        moves = patience * _MOVES * np.sqrt(len(self.timing.shown))
        has_moves = self.timing.n_moves + self._earlier_moves >= moves
        return bool(has_moves and self.timing.age - self._n_small >= rows)

    def gains(self) -> tuple[Array, Array]:
        """Of each output and move, with standard deviations. NaN before the first move."""
        time = np.array([min(WINDOW * self.timing.response_times.max(), self.timing.age)])
        own = np.s_[0, : self.channels.n_outputs, : len(self.timing.shown)]
        mean, std = (
            r[own] if self.timing.n_rows else r[own] * np.nan
            for r in self.responses.step_response(time)
        )
        return mean, std

    def _listen(self, watched: Array) -> None:
        if np.isfinite(watched).all():
            self._heard.append(watched)
        if len(self._heard) < LISTENING:
            return
        limits = self.channels.limits - self._origin[: len(watched)]
        before, start = (part.mean(axis=0) for part in np.array_split(np.array(self._heard), 3)[1:])
        was, room = (np.minimum(each - limits[0], limits[1] - each) for each in (before, start))
        # A plant that is still on its way in from a limit is waited for.
        if np.any(room < 0) or (np.any(room > 1.1 * was) and len(self._heard) < LONGEST_LISTENING):
            return
        noise = np.std(np.diff(self._heard, axis=0), axis=0) / np.sqrt(2)
        self.region = Region(replace(self.channels, limits=limits), start, noise)
        if self._earlier_rows is not None:
            self.region.include(*self._earlier_rows)
        if self._earlier_responses is not None:
            self._tell(*self._earlier_responses, np.maximum(noise, _FINEST * self.region.units))
        for _ in range(4):
            self._revise()
        if not self.timing.shown.all():  # Old rows cannot test an effect that they do not show.
            self._n_small += max(self.timing.n_earlier - _ROWS // 3, 0)

    def _tell(self, mean: Array, std: Array, noise: Array) -> None:
        times = LAGS[1:][LAGS[1:] < len(mean)]
        for j, i in np.ndindex(mean.shape[1:]):
            # The plant may have changed, and a model's errors at two times are nearly the same.
            doubts = 2 * std[times, j, i] + 0.02 * np.abs(mean[:, j, i]).max()
            weights = np.nan_to_num((noise[j] / (doubts + noise[j] / 10)) ** 2)
            self.responses.tell(j, i, times, np.nan_to_num(mean[times, j, i]), weights)

    def _situation(self) -> Situation:
        assert self.region
        # An error that is more than noise is taken to grow by as much again.
        noise = 2 * np.sqrt(_FRESH / 2) * self.responses.noise
        offset = 2 * (self._error - self._error.clip(-noise, noise))
        t = self.timing
        times = t.response_times, t.dead_times, t.waits
        known = self.channels, self.responses, self.region, t.age, self._now, self._locks
        return Situation(*known, self._others, *times, offset, t.misses)

    def _excess(self, move: Move) -> float:
        situation = self._situation()
        outputs, region = situation.forecast(move, situation.times(move.hold)), situation.region
        return float(np.max(np.abs(outputs - outputs.clip(*region.alarms)) / region.units))

    def _threatens(self, move: Move) -> bool:
        return self._excess(move) > self._foreseen + _WORSE

    def _revise(self, search: bool = True) -> None:
        assert self.region
        units = self.region.units
        moves = np.where(self.channels.stepped, 1, self.region.reach)
        spans = np.r_[moves, np.where(self._spans > 0, 3 * self._spans, np.inf), 30]
        faint = np.outer(np.minimum(3 * self.responses.noise, _FAINT * units), 1 / spans)
        self.responses.revise(
            faint + 1e-6 * units[:, None], self.timing.age, _FINEST * units, search
        )
        self.timing.read(self.responses, self.region)
