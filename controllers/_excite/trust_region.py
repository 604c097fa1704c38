"""The trust region: how large the moves may be, and how far the outputs may go.

Both grow from what the plant has already borne. An array with two rows has lows over highs.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from controllers._problem.model import Array

Mask = NDArray[np.bool_]

FIRST_MOVE, BLIND_MOVE = 0.01, 0.1
"""The second is the largest while a dead time or a stuck sensor may hide an effect."""

BACK_OFF = 0.25
"""The share of the distance to a limit that is left for loads and for errors of the model."""

_GROWTH, _CAREFUL_GROWTH, _MAX_INCREASE = 3.0, 2.0, 0.2
"""Of an amplitude. Beyond `BLIND_MOVE`, growth is careful unless the running model is trusted."""

_TRIED = 0.7  # of the amplitude: a move of this size counts as trying it
_FAR, _COVERED = 0.3, 0.55  # of the way to a backed-off limit
_HALF_WAY = 0.5
"""A plant is least like itself with a valve nearly shut or wide open. So a move goes only this
share of the way to a bound, unless no effect is detected there."""


@dataclass(frozen=True, eq=False)
class DesignSpace:
    """What the test may move, and which signals it must keep within limits.

    Attributes
    ----------
    bounds, max_rates : of each move, and of its change in a sample.
    min_holds : the fewest samples between two changes of each move.
    levels : for each move the only values that it can take, or none.
    limits : of the *limited signals*. The first ``n_outputs`` are the plant's outputs, and under a
        controller its actions follow.
    references : where a controller holds the limited signals, or NaN.
    is_closed_loop : whether a controller brings them back once the moves end.
    """

    bounds: Array
    max_rates: Array
    min_holds: Array
    levels: tuple[Array, ...]
    limits: Array
    n_outputs: int
    n_measured: int
    references: Array | float = np.nan
    is_closed_loop: bool = False

    @property
    def n_moves(self) -> int:
        return self.bounds.shape[1]

    @cached_property
    def is_discrete(self) -> Mask:
        return np.array([len(each) > 0 for each in self.levels])

    def rounded(self, moves: Array) -> Array:
        """Each discrete move goes to its nearest level."""
        moves = moves.copy()
        for i in np.flatnonzero(self.is_discrete):
            levels = self.levels[i]
            moves[..., i] = levels[np.abs(moves[..., i, None] - levels).argmin(axis=-1)]
        return moves


class TrustRegion:
    """An amplitude grows once a move of that size has had time to show its effect.

    An actuator whose smallest step is beyond its amplitude gives one short pulse instead.

    Attributes
    ----------
    amplitudes : the largest size that each move may have now.
    start : where the limited signals rest.
    """

    def __init__(self, space: DesignSpace, start: Array, noise: Array) -> None:
        """``noise`` is the standard deviation of the limited signals' readings."""
        self._space, self.start = space, start
        self.amplitudes = np.full(space.n_moves, FIRST_MOVE)
        self._tried_for = np.full(space.n_moves, -1)  # samples since an amplitude was first tried
        self._extremes = np.array([start, start])
        self._sums, self._squares, self._count = 0 * start, 0 * start, 1
        self._shares_of_bounds = np.where(space.is_discrete, 1, _HALF_WAY)
        distances = np.nan_to_num(np.abs(space.limits - start), posinf=0)
        # A limit that is near needs the margin for the large moves towards a far one, too.
        margins = np.maximum(BACK_OFF * np.maximum(distances, distances.mean(axis=0)), 2 * noise)
        margins = np.minimum(margins, (1 - BACK_OFF) * distances)
        self._backed_off_limits = space.limits + margins * [[1], [-1]]

    def update(
        self, move: Array, signals: Array, waits: Array, detected: Mask, is_trusted: bool
    ) -> None:
        """Take one sample. An amplitude may grow ``waits`` samples after it was first tried."""
        low, high = self._extremes
        self._extremes = np.array([np.fmin(low, signals), np.fmax(high, signals)])
        self._sums, self._count = self._sums + signals - self.start, self._count + 1
        self._squares += (signals - self.start) ** 2
        trying = np.abs(move) >= _TRIED * np.minimum(self.amplitudes, self._full_amplitudes)
        self._tried_for += trying | (self._tried_for >= 0)
        if (due := self._tried_for >= waits).any():
            old = self.amplitudes
            self._shares_of_bounds[due & ~detected & (old >= self._largest_moves)] = 1
            careful = np.maximum(_CAREFUL_GROWTH * old, np.minimum(_GROWTH * old, BLIND_MOVE))
            grown = np.where(detected & is_trusted, _GROWTH * old, careful)
            grown = np.where(due, np.minimum(grown, old + _MAX_INCREASE), old)
            self.amplitudes = np.minimum(grown, self._largest_moves)
            self._tried_for[due] = -1

    def limit_to_blind_moves(self) -> None:
        self.amplitudes = np.minimum(self.amplitudes, BLIND_MOVE)

    def include(self, moves: Array, outputs: Array) -> None:
        """Rows of an earlier log. The plant has already borne half of their moves' size."""
        borne = np.ptp(moves, axis=0) / 4
        self.amplitudes = np.maximum(self.amplitudes, borne.clip(max=self._largest_moves))
        self._extremes = self.start + np.outer([-1, 1], np.nanstd(outputs, axis=0))

    @property
    def move_bounds(self) -> Array:
        return (self.amplitudes * [[-1], [1]]).clip(*self._space.bounds)

    def pulse_bounds(self, baseline: Array) -> Array:
        """Those of a pulse that leaves this baseline."""
        part_way = baseline + self._shares_of_bounds * (self._space.bounds - baseline)
        return self.move_bounds.clip(*part_way)

    @property
    def pulse_sizes(self) -> Array:
        """Those of the largest pulses that leave the start."""
        return np.abs(self.pulse_bounds(0 * self.amplitudes)).max(axis=0)

    def max_durations(self, moves: Array, waits: Array) -> Array:
        """The samples for which each row of moves may last. Only a discrete move is limited."""
        shares = self.amplitudes / np.maximum(np.abs(moves), 1e-12)
        durations = np.maximum(np.ceil(shares * waits), self._space.min_holds)
        durations *= self._tried_for < 0
        return np.where(self._space.is_discrete & (shares < 1), durations, np.inf).min(axis=1)

    def would_grow(self, moves: Array) -> Mask:
        """Which of the moves would let their amplitude grow."""
        can_grow = self.amplitudes < self._full_amplitudes
        return (np.abs(moves) >= _TRIED * self.amplitudes) & can_grow

    @property
    def signal_bounds(self) -> Array:
        """Half way from the farthest that each signal has been to its backed-off limit.

        So the plant's gain may double out there with no harm.
        """
        (low, high), limits = self._extremes, self._backed_off_limits
        return (limits + np.array([np.maximum(low, limits[0]), np.minimum(high, limits[1])])) / 2

    @property
    def alarm_limits(self) -> Array:
        """A forecast beyond these ends a pulse early."""
        limits = self._space.limits
        return np.where(np.isinf(limits), limits, 0.7 * self.signal_bounds + 0.3 * limits)

    @property
    def scales(self) -> Array:
        """What counts as a large change of each limited signal."""
        distances = np.abs(self._backed_off_limits - self.start)
        near, far = distances.min(axis=0), distances.max(axis=0)
        scales = np.where(np.isinf(far), near, (near + far) / 2)
        seen = np.ptp(self._extremes, axis=0) / 2
        return np.where(np.isinf(near) | (scales == 0), seen, scales) + 1e-100

    @property
    def is_probing(self) -> bool:
        """Whether all amplitudes can still grow, and no output has come far yet."""
        seen, allowed = self._excursions
        return bool(self.would_grow(self.amplitudes).all() and not np.any(seen >= _FAR * allowed))

    @property
    def is_covered(self) -> bool:
        """Whether some output has been well on its way to each of its limits."""
        seen, allowed = self._excursions
        limited = np.isfinite(allowed)
        covered = np.all((seen >= _COVERED * allowed) | ~limited, axis=0)
        return bool(np.any(covered & limited.any(axis=0)))

    @property
    def rms_offsets(self) -> Array:
        """Of each limited signal from its start."""
        return np.sqrt(self._squares / self._count) + 1e-100

    @property
    def mean_offsets(self) -> Array:
        """Of each output from its start, in `scales`. They are 0 for the other limited signals."""
        is_output = np.arange(len(self.start)) < self._space.n_outputs
        return self._sums / self._count / self.scales * is_output

    @property
    def _excursions(self) -> Array:
        """How far each output has been from its start on either side, and how far it may go."""
        both = np.abs(np.array([self._extremes, self._backed_off_limits]) - self.start)
        return both[..., : self._space.n_outputs]

    @property
    def _largest_moves(self) -> Array:
        return np.abs(self._space.bounds).max(axis=0).clip(FIRST_MOVE)

    @property
    def _full_amplitudes(self) -> Array:
        return self._shares_of_bounds * self._largest_moves
