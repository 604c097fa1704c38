"""What a search starts from: a scaled record, and the lags and windows that it allows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nsvb_sklearn._arrays import Array, Index, Mask, unbounded, widen
from nsvb_sklearn._data.exceptions import Message
from nsvb_sklearn._data.feedback import is_open_loop
from nsvb_sklearn._data.feedthrough import direct_inputs
from nsvb_sklearn._data.knowledge import Knowledge
from nsvb_sklearn._data.lags import Lags
from nsvb_sklearn._data.moves import count_levels, find_moves
from nsvb_sklearn._data.readings import find_saturation
from nsvb_sklearn._data.record import Record
from nsvb_sklearn._data.settings import SearchSettings
from nsvb_sklearn._estimation.windows import Windows, cut
from nsvb_sklearn._models.model import Signals
from nsvb_sklearn._search.dictionary import Dictionary

ORDERS = (1, 2, 3, 4, 6, 8, 12)
LONGEST_DELAY = 60
"""That is searched for, unless a longer one is known."""

SEARCH_READINGS = 20_000
"""The search looks at no more readings than this. The final fit takes them all."""

MAX_CANDIDATES = 50_000
MAX_LINEAR = 1_000
MAX_REGRESSED = 5_000
"""For one output in the paper's fit, which keeps a square matrix of them."""

ROWS_PER_TERM = 6
_WEIGHTS_PER_MOVE, _FREE_WEIGHTS = 2, 4
_MANY_MOVES = 8
"""After so many, a plant has been caught at all points between two levels."""

_SAME_RANGE = 0.1
"""Later rows tell nothing new while they pass the range of the earlier by at most this share."""

_GRID = 2.0**-28
"""Scaled signals are rounded to this. Other units then give the search the very same numbers."""


@dataclass(frozen=True, eq=False)
class EstimationData:
    """The ``record`` is scaled: ``(physical - center) / scale``.

    ``direct`` marks the inputs that may act within their own row. ``open_loop`` tells that there
    are inputs, and that they ignore the outputs. A search takes its sample of the rows from those
    before ``search_end``, or from all.
    """

    record: Record
    center: Array
    scale: Array
    settings: SearchSettings
    direct: Mask
    open_loop: bool
    report: Callable[[str], None]
    knowledge: Knowledge
    search_end: int | None = None

    @classmethod
    def of(
        cls, record: Record, settings: SearchSettings, report: Callable[[str], None]
    ) -> "EstimationData":
        """With nothing known of the plant."""
        record.require_fittable(Signals.of(record).names)
        center, scale = _center_and_scale(record.signals)
        scaled = replace(
            record, signals=np.round((record.signals - center) / scale / _GRID) * _GRID
        )
        direct = direct_inputs(scaled, settings)
        nothing, open_loop = (
            Knowledge.none(record.n_outputs, record.n_inputs),
            is_open_loop(scaled, direct),
        )
        return cls(scaled, center, scale, settings, direct, open_loop, report, nothing)

    def head(self, n: int) -> "EstimationData":
        """The first rows, with all that is decided from them alone."""
        data = EstimationData.of(self.record.head(n), self.settings, self.report)
        center, scale = self.center + self.scale * data.center, self.scale * data.scale
        return replace(data, center=center, scale=scale, knowledge=self.knowledge)

    def rescaling(self, other: "EstimationData") -> tuple[Array, Array]:
        """The stretch and then the shift that give these signals in the scale of other data."""
        return self.scale / other.scale, (self.center - other.center) / other.scale

    def __post_init__(self) -> None:
        settings, p = self.settings, self.record.n_outputs
        degree, least = settings.degree or 1, self.dictionary(range(p), self.earliest_lags, 1)
        size = least.size(least.order, degree)
        limit = MAX_CANDIDATES
        if settings.method == "one_step":
            limit = min(limit, MAX_REGRESSED * p)
        named = Message.setting
        if size > limit or least.size(least.order, 1) > MAX_LINEAR:
            raise ValueError(
                f"These lags and degree {degree} give {size:,} candidate terms. "
                f"The limit is {limit:,}, of which {MAX_LINEAR:,} may be linear. "
                "Lower " + named("degree") + ", " + named("y_lags") + " or " + named("u_lags") + "."
            )
        if (wait := self.knowledge.dead_times[0].max(initial=0)) and wait > self.run_length / 2:
            raise ValueError(
                named("dead_times")
                + f" has {wait:g} samples, which is over half of the {self.run_length} "
                "rows of a run. Log a longer test."
            )
        self.record.require_rows(self.runs, _depth(least))
        for j, i in np.argwhere(self.knowledge.timed & ~self.knowledge.unlinked).tolist():
            if not (lags := self.input_lags(j, i)) or lags[0] > self.latest_lags[j, i]:
                raise ValueError(
                    named("u_lags")
                    + " has no lag that suits "
                    + named("dead_times")
                    + f" from {self.signals.inputs[i]!r} to "
                    f"{self.signals.outputs[j]!r}. A dead time of n samples needs lag n + 1."
                )

    @property
    def signals(self) -> Signals:
        return Signals.of(self.record)

    @cached_property
    def seen(self) -> Array:
        return _ranges(self.record.signals)

    def is_represented_by(self, n: int) -> bool:
        """Whether the first rows have all the readings that a search takes, over the same range."""
        head = self.record.signals[:n]
        if np.isfinite(head).sum(axis=0).min() < SEARCH_READINGS:
            return False
        low, high = widen(_ranges(head), _SAME_RANGE)
        return bool(np.all((low <= self.seen[0]) & (self.seen[1] <= high)))

    @cached_property
    def runs(self) -> Index:
        """A free run can bridge missing readings, but only inputs carry it far."""
        bridge = self.settings.method != "one_step"
        if bridge and not self.record.n_inputs:
            longest = np.diff(self.record.runs()).max(initial=0)
            bridge = longest <= self.lead(self.earliest_lags, order=1)
        return self.record.runs(bridge=bridge)

    @cached_property
    def run_length(self) -> int:
        """The length of the run that a typical row is in."""
        lengths = np.sort(np.diff(self.runs).ravel())
        return int(lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)])

    @cached_property
    def smooth(self) -> list[bool]:
        """Which signals change little in a sample. Lag 0 is no guide, as noise inflates it."""
        known = np.nan_to_num(self.record.signals)
        one, two = (np.einsum("ks,ks->s", known[lag:], known[:-lag]) for lag in (1, 2))
        return ((one > 0.2 * len(known)) & (two > 0.6 * one)).tolist()

    @cached_property
    def sensor(self) -> Array:
        """The range at which the readings saturate."""
        plain = self.settings.method == "one_step"
        return unbounded(self.record.n_outputs) if plain else find_saturation(self.record)

    @cached_property
    def moves(self) -> Mask:
        return find_moves(self.record.signals[:, self.record.n_outputs :])

    @cached_property
    def most_weights(self) -> float:
        """For each output: as many as both its rows and the inputs' moves can tell."""
        moves = self.moves.sum() if self.record.n_inputs else np.inf
        by_rows = np.diff(self.runs).sum() // ROWS_PER_TERM + 2
        return min(by_rows, _FREE_WEIGHTS + _WEIGHTS_PER_MOVE * moves)

    @cached_property
    def shows_curvature(self) -> bool:
        """Whether the record can tell a curve from a line."""
        inputs = self.record.signals[:, self.record.n_outputs :]
        return not inputs.size or self.moves.sum() >= _MANY_MOVES or count_levels(inputs) > 2

    @property
    def fits_noise(self) -> bool:
        """With no inputs, nothing tells the plant from a noise model."""
        return self.settings.method != "one_step" and self.record.n_inputs > 0

    @cached_property
    def most_order(self) -> int:
        """The most lags of each signal that the record can support."""
        most = min(self.most_weights / (1 + self.record.n_inputs), self.run_length / ROWS_PER_TERM)
        return max(n for n in ORDERS if n <= max(1, most))

    @property
    def earliest_lags(self) -> Index:
        """The first lag of each input in each output's equation, with the least dead time."""
        least = self.knowledge.dead_times[0].astype(int)
        return np.where(least > 0, least + 1, 1 - self.direct)

    @property
    def latest_lags(self) -> Array:
        """The same with the most, which may be infinite."""
        return np.floor(self.knowledge.dead_times[1]) + 1

    def first_lags(self, j: int, longest: int) -> list[range]:
        """To try for each input of an output: those known, or else up to the ``longest``."""
        ends = zip(self.earliest_lags[j].tolist(), self.latest_lags[j].tolist(), strict=True)
        lasts = [(e, max(longest, 2 * e - 1) if late == np.inf else int(late)) for e, late in ends]
        return [range(e, 1 + max(e, min(last, self.run_length // 2))) for e, last in lasts]

    def input_lags(self, j: int, i: int, first: int | None = None, order: int = 1) -> Sequence[int]:
        """Of an input in an output's equation: those given, or ``order`` from the ``first``."""
        if self.knowledge.unlinked[j, i]:
            return ()
        earliest = int(self.earliest_lags[j, i])
        if self.u_lags:
            return [lag for lag in self.u_lags[i] if lag >= earliest or earliest <= 1]
        return range(first := earliest if first is None else first, max(first, 1) + order)

    @cached_property
    def u_lags(self) -> Lags | None:
        """Those given. One that begins at 1 gains lag 0 if its input acts at once."""
        given = self.settings.u_lags
        return given and tuple(
            (0, *own) if direct and own[:1] == (1,) else own
            for own, direct in zip(given, self.direct, strict=True)
        )

    def dictionary(self, outputs: Sequence[int], delays: Index, order: int = 0) -> Dictionary:
        """For some outputs on their own: the lags given, or else ``order`` of them."""
        order, given = order or self.most_order, self.settings
        every = given.y_lags or (tuple(range(1, order + 1)),) * self.record.n_outputs
        lags: list[Lags] = []
        for j in outputs:
            delayed = (self.input_lags(j, *each, order) for each in enumerate(delays[j].tolist()))
            lags.append((*(every[i] for i in outputs), *map(tuple, delayed)))
        smooth = [self.smooth[j] for j in outputs] + self.smooth[self.record.n_outputs :]
        return Dictionary(tuple(lags), tuple(smooth))

    def windows(self, lead: int, most_readings: int | None = SEARCH_READINGS) -> Windows:
        self.record.require_rows(self.runs, lead)
        p, runs = self.record.n_outputs, self.runs
        if most_readings and self.search_end:
            runs = runs[runs[:, 0] < self.search_end].clip(max=self.search_end)
        return cut(self.record.signals, p, runs, lead, most_readings and most_readings // p)

    def windows_of(
        self, outputs: Sequence[int], lead: int, most_readings: int | None = SEARCH_READINGS
    ) -> Windows:
        """With one output, or with all."""
        if len(outputs) == (p := self.record.n_outputs):
            return self.windows(lead, most_readings)
        return self.windows(lead, most_readings and most_readings * p).of_output(outputs[0])

    def lead(self, delays: Index, order: int = 0) -> int:
        """The oldest lag that a model with these dead times may read."""
        return _depth(self.dictionary(range(self.record.n_outputs), delays, order))


def _ranges(signals: Array) -> Array:
    return np.transpose([(np.nanmin(column), np.nanmax(column)) for column in signals.T])


def _center_and_scale(signals: Array) -> tuple[Array, Array]:
    low, high = _ranges(signals)
    center = np.where(high > low, np.nanmean(signals, axis=0), low)
    return center, np.where(high > low, np.nanstd(signals, axis=0), np.where(low, abs(low), 1.0))


def _depth(dictionary: Dictionary) -> int:
    return max([1, *(lag for lags in dictionary.lags for own in lags for lag in own)])
