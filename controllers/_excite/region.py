"""The trust region: how far the test may go, given how far it has been.

A move counts from the start, as a share of its actuator's range.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from controllers._problem.model import Array

Mask = NDArray[np.bool_]

FIRST_MOVE, BLIND_MOVE = 0.01, 0.1
"""The second is the largest while an effect may be hidden, by a dead time or by a stuck sensor."""

GROWTH = {False: 2.0, True: 3.0}
"""Of a move that has been tried, by whether a model can be trusted with its effect."""

AIM = 0.75
"""The share of the distance to a limit that the test uses. The rest is for loads and errors."""

_FAR, _WIDE = 0.3, 0.55  # of the way to an aim
_TRIED = 0.7  # of the reach
_LARGEST_GROWTH = 0.2
_HALF = 0.5
"""A plant is least like itself with a valve nearly shut or wide open. So a move goes only this
share of the way to a bound, unless its effect does not show."""


@dataclass(frozen=True, eq=False)
class Channels:
    """What the test moves, and what it watches. Pairs of rows are lows over highs.

    Attributes
    ----------
    bounds, rates : of each move, and of its change in a sample.
    holds : the fewest samples between two changes of each.
    levels : for each move the only values that it can take, or none.
    limits : of the watched signals, of which the first ``n_outputs`` are the plant's outputs.
    self_righting : whether a controller brings them back once the moves end.
    """

    bounds: Array
    rates: Array
    holds: Array
    levels: tuple[Array, ...]
    limits: Array
    n_outputs: int
    n_measured: int
    self_righting: bool = False

    @cached_property
    def stepped(self) -> Mask:
        return np.array([len(each) > 0 for each in self.levels])

    def nearest(self, moves: Array) -> Array:
        """With the nearest level, for those that have levels."""
        moves = moves.copy()
        for i in np.flatnonzero(self.stepped):
            own = self.levels[i]
            moves[..., i] = own[np.abs(moves[..., i, None] - own).argmin(axis=-1)]
        return moves


class Region:
    """A move may grow once its response has had time to show.

    An output may go half of the way from the farthest that it has been to its aim, so the gain may
    double out there with no harm. An actuator whose least step is beyond its reach gives one short
    pulse in place of a small move.
    """

    def __init__(self, channels: Channels, start: Array, noise: Array) -> None:
        """``start`` is where the watched signals rest, and ``noise`` is that of their readings."""
        self._channels, self.start = channels, start
        self.reach = np.full(len(channels.rates), FIRST_MOVE)
        self._tried_for = np.full(self.reach.shape, -1)
        self._seen = np.array([start, start])
        self._sums, self._squares, self._count = 0 * start, 0 * start, 1
        self._shares = np.where(channels.stepped, 1, _HALF)
        distances = np.nan_to_num(np.abs(channels.limits - start), posinf=0)
        # A limit that is near needs the margin for the large moves towards a far one, too.
        margins = np.maximum((1 - AIM) * np.maximum(distances, distances.mean(axis=0)), 2 * noise)
        self._aims = channels.limits + np.minimum(margins, AIM * distances) * [[1], [-1]]

    def follow(self, move: Array, outputs: Array, waits: Array, shown: Mask, trusted: bool) -> None:
        """Take one sample. ``waits`` are the samples that each move's response needs."""
        self._seen = np.array([np.fmin(self._seen[0], outputs), np.fmax(self._seen[1], outputs)])
        self._sums, self._count = self._sums + outputs - self.start, self._count + 1
        self._squares += (outputs - self.start) ** 2
        trying = np.abs(move) >= _TRIED * np.minimum(self.reach, self._shares * self._farthest)
        self._tried_for += trying | (self._tried_for >= 0)
        if (ripe := self._tried_for >= waits).any():
            self._shares[ripe & ~shown & (self.reach >= self._farthest)] = 1
            grown = self.reach * np.where(shown & trusted, GROWTH[True], GROWTH[False])
            self.reach[ripe] = np.minimum(grown, self.reach + _LARGEST_GROWTH)[ripe]
            self.reach = np.minimum(self.reach, self._farthest)
            self._tried_for[ripe] = -1

    def confine(self) -> None:
        self.reach = np.minimum(self.reach, BLIND_MOVE)

    def include(self, moves: Array, outputs: Array) -> None:
        """Rows of an earlier log, whose moves the plant has already borne."""
        half = np.ptp(moves, axis=0) / 4
        self.reach = np.maximum(self.reach, half.clip(max=self._farthest))
        self._seen = self.start + np.outer([-1, 1], np.nanstd(outputs, axis=0))

    @property
    def box(self) -> Array:
        """Of the moves."""
        return (self.reach * [[-1], [1]]).clip(*self._channels.bounds)

    def box_about(self, rest: Array) -> Array:
        """Of the moves from a resting level."""
        return self.box.clip(*rest + self._shares * (self._channels.bounds - rest))

    @property
    def usual_moves(self) -> Array:
        """The largest from the start."""
        return np.abs(self.box_about(0 * self.reach)).max(axis=0)

    @property
    def _farthest(self) -> Array:
        return np.abs(self._channels.bounds).max(axis=0).clip(FIRST_MOVE)

    @property
    def corridor(self) -> Array:
        """Of the watched signals."""
        seen = np.maximum(self._seen[0], self._aims[0]), np.minimum(self._seen[1], self._aims[1])
        return (self._aims + seen) / 2

    @property
    def alarms(self) -> Array:
        """A forecast beyond these ends a move early."""
        corridor, limits = self.corridor, self._channels.limits
        return np.where(np.isinf(limits), limits, 0.7 * corridor + 0.3 * limits)

    @property
    def units(self) -> Array:
        """What counts as a large change of each watched signal."""
        distances = np.abs(self._aims - self.start)
        near, far = distances.min(axis=0), distances.max(axis=0)
        units = np.where(np.isinf(far), near, (near + far) / 2)
        return (
            np.where(np.isinf(near) | (units == 0), np.ptp(self._seen, axis=0) / 2, units) + 1e-100
        )

    @property
    def is_small(self) -> bool:
        """Whether the moves can still grow, and no output has come far yet."""
        p = self._channels.n_outputs
        far = np.abs(self._seen - self.start) >= _FAR * np.abs(self._aims - self.start)
        return bool(self.tries(self.reach).all() and not far[:, :p].any())

    @property
    def is_covered(self) -> bool:
        """Whether some output has been well on its way to each of its aims."""
        aims = np.abs(self._aims - self.start)[:, : self._channels.n_outputs]
        seen = np.abs(self._seen - self.start)[:, : self._channels.n_outputs]
        limited = np.isfinite(aims)
        return bool(np.any(np.all((seen >= _WIDE * aims) | ~limited, axis=0) & limited.any(axis=0)))

    @property
    def spreads(self) -> Array:
        """The root mean square of each watched signal about its start."""
        return np.sqrt(self._squares / self._count) + 1e-100

    @property
    def lean(self) -> Array:
        """How far the outputs have been from their start on average, in `units`."""
        is_output = np.arange(len(self.start)) < self._channels.n_outputs
        return self._sums / self._count / self.units * is_output

    def longest_holds(self, moves: Array, waits: Array) -> Array:
        """The samples for which each row of moves may last."""
        share = self.reach / np.maximum(np.abs(moves), 1e-12)
        pulses = np.maximum(np.ceil(share * waits), self._channels.holds) * (self._tried_for < 0)
        return np.where(self._channels.stepped & (share < 1), pulses, np.inf).min(axis=1)

    def tries(self, moves: Array) -> Mask:
        """Which of the moves would let the region grow."""
        growing = self.reach < self._shares * self._farthest
        return (np.abs(moves) >= _TRIED * self.reach) & growing
