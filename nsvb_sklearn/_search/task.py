"""One identification problem: a scaled record, and the lags and windows that it allows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nsvb_sklearn._arrays import Array, Index
from nsvb_sklearn._data.feedback import is_open_loop
from nsvb_sklearn._data.lags import Lags
from nsvb_sklearn._data.record import Record
from nsvb_sklearn._data.settings import Settings
from nsvb_sklearn._estimation.windows import Windows, cut
from nsvb_sklearn._models.model import Signals
from nsvb_sklearn._search.dictionary import Dictionary

ORDERS = (1, 2, 3, 4, 6, 8, 12)
SEARCH_READINGS = 20_000
"""The search looks at no more readings than this. The final fit takes them all."""

MAX_CANDIDATES = 50_000
MAX_LINEAR = 1_000
MAX_REGRESSED = 5_000
"""For one output in the paper's fit, which keeps a square matrix of them."""

ROWS_PER_TERM = 6


@dataclass(frozen=True, eq=False)
class Task:
    """The ``record`` is scaled: ``(physical - center) / scale``.

    ``open_loop`` tells that it has inputs, and that they ignore the outputs.
    """

    record: Record
    center: Array
    scale: Array
    settings: Settings
    open_loop: bool
    report: Callable[[str], None]

    @classmethod
    def of(cls, record: Record, settings: Settings, report: Callable[[str], None]) -> "Task":
        record.require_fittable(Signals.of(record).names)
        center, scale = _center_and_scale(record.signals)
        scaled = replace(record, signals=(record.signals - center) / scale)
        open_loop = is_open_loop(scaled, feedthrough=settings.feedthrough)
        return cls(scaled, center, scale, settings, open_loop, report)

    def __post_init__(self) -> None:
        settings, p = self.settings, self.record.n_outputs
        degree, least = settings.degree or 1, self.dictionary(range(p), self.no_delays, 1)
        size = least.size(least.order, degree)
        limit = MAX_CANDIDATES
        if settings.method == "one_step":
            limit = min(limit, MAX_REGRESSED * p)
        if size > limit or least.size(least.order, 1) > MAX_LINEAR:
            raise ValueError(
                f"These lags and degree {degree} give {size:,} candidate terms. "
                f"The limit is {limit:,}, of which {MAX_LINEAR:,} may be linear. "
                "Lower degree, y_lags or u_lags."
            )
        self.record.require_rows(self.runs, _depth(least))

    @property
    def signals(self) -> Signals:
        return Signals.of(self.record)

    @property
    def seen(self) -> Array:
        signals = self.record.signals
        return np.array([np.nanmin(signals, axis=0), np.nanmax(signals, axis=0)])

    @cached_property
    def runs(self) -> Index:
        """A free run can bridge missing readings, but only inputs carry it far."""
        bridge = self.settings.method != "one_step"
        if bridge and not self.record.n_inputs:
            longest = np.diff(self.record.runs()).max(initial=0)
            bridge = longest <= self.lead(self.no_delays, order=1)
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
    def most_order(self) -> int:
        """The most lags of each signal that the record can support."""
        most = np.diff(self.runs).sum() / (ROWS_PER_TERM * (1 + self.record.n_inputs))
        return max(n for n in ORDERS if n <= max(1, min(most, self.run_length / ROWS_PER_TERM)))

    @property
    def no_delays(self) -> Index:
        """The first lag of each input in each output's equation, with no dead time."""
        shape = self.record.n_outputs, self.record.n_inputs
        return np.full(shape, int(not self.settings.feedthrough))

    def dictionary(self, outputs: Sequence[int], delays: Index, order: int = 0) -> Dictionary:
        """For some outputs on their own: the lags given, or else ``order`` of them."""
        order, given = order or self.most_order, self.settings
        every = given.y_lags or (tuple(range(1, order + 1)),) * self.record.n_outputs
        lags: list[Lags] = []
        for j in outputs:
            delayed = tuple(tuple(range(d, max(d, 1) + order)) for d in delays[j].tolist())
            lags.append(tuple(every[i] for i in outputs) + (given.u_lags or delayed))
        smooth = [self.smooth[j] for j in outputs] + self.smooth[self.record.n_outputs :]
        return Dictionary(tuple(lags), tuple(smooth))

    def windows(self, lead: int, most_readings: int | None = SEARCH_READINGS) -> Windows:
        self.record.require_rows(self.runs, lead)
        p = self.record.n_outputs
        return cut(self.record.signals, p, self.runs, lead, most_readings and most_readings // p)

    def lead(self, delays: Index, order: int = 0) -> int:
        """The oldest lag that a model with these dead times may read."""
        return _depth(self.dictionary(range(self.record.n_outputs), delays, order))


def _center_and_scale(signals: Array) -> tuple[Array, Array]:
    low, high = np.nanmin(signals, axis=0), np.nanmax(signals, axis=0)
    center = np.where(high > low, np.nanmean(signals, axis=0), low)
    return center, np.where(high > low, np.nanstd(signals, axis=0), np.where(low, abs(low), 1.0))


def _depth(dictionary: Dictionary) -> int:
    return max([1, *(lag for lags in dictionary.lags for own in lags for lag in own)])
