"""One identification problem: a scaled record, and the dictionaries and windows it allows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nsvb_sklearn._arrays import Index
from nsvb_sklearn._data.lags import Lags
from nsvb_sklearn._data.record import Record
from nsvb_sklearn._narx.dictionary import Dictionary
from nsvb_sklearn._narx.objective import Ranges
from nsvb_sklearn._narx.settings import Settings
from nsvb_sklearn._narx.windows import Windows, cut

ORDERS = (1, 2, 3, 4, 6, 8, 10, 12)
SEARCH_ROWS = 20_000
"""The search looks at no more rows than this. The final fit takes them all."""

MAX_CANDIDATES = 50_000
MAX_LINEAR = 1_000
MAX_REGRESSED = 5_000
"""For one output in the paper's fit, which keeps a square matrix of them."""

_LONGEST_WINDOW = 10_000


@dataclass(frozen=True, eq=False)
class Task:
    record: Record
    ranges: Ranges
    settings: Settings
    report: Callable[[str], None]
    most_lags: int = ORDERS[-1]

    def __post_init__(self) -> None:
        least = self.dictionary(1, self.settings.degree or 1, whole=True)
        limit = MAX_CANDIDATES
        if self.settings.method == "one_step":
            limit = min(limit, MAX_REGRESSED * self.n_outputs)
        if least.size > limit or replace(least, degree=1).size > MAX_LINEAR:
            raise ValueError(
                f"These lags and degree {least.degree} give {least.size:,} candidate terms. "
                f"The limit is {limit:,}, of which {MAX_LINEAR:,} may be linear. "
                "Lower degree, y_lags or u_lags."
            )
        self.record.require_rows(self.runs, max(1, least.depth))

    @property
    def n_outputs(self) -> int:
        return self.record.n_outputs

    @cached_property
    def runs(self) -> Index:
        return self.record.runs(bridge=self.settings.method != "one_step")

    @cached_property
    def run_length(self) -> int:
        """The length of the run that a typical row is in."""
        lengths = np.sort(np.diff(self.runs).ravel())
        return int(lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)])

    @property
    def longest_unbroken(self) -> int:
        """The most rows in a row with nothing missing."""
        return int(np.diff(self.record.runs()).max(initial=0))

    @cached_property
    def smooth(self) -> tuple[int, ...]:
        """The signals that change little in a sample. Lag 0 is no guide, as noise inflates it."""
        known = np.nan_to_num(self.record.signals)
        one, two = (np.einsum("ks,ks->s", known[lag:], known[:-lag]) for lag in (1, 2))
        return tuple(np.flatnonzero((one > 0.2 * len(known)) & (two > 0.6 * one)).tolist())

    @cached_property
    def orders(self) -> list[int]:
        """The counts of lags to try: up to those given, or as many as the record can support."""
        y_lags, u_lags = self.settings.y_lags, self.settings.u_lags
        given = max([1, *(sum(map(bool, lags)) for lags in (y_lags or ()) + (u_lags or ()))])
        rows, width = np.diff(self.runs).sum(), self.record.signals.shape[1]
        most = min(self.run_length / 4, rows / (6 * width), self.most_lags)
        most = 0 if self.settings.fixes_lags else most
        limit = min(MAX_CANDIDATES, MAX_REGRESSED * self.n_outputs)
        degree = self.settings.degree or 1
        free = [n for n in ORDERS if n <= most and self.dictionary(n, degree).size <= limit]
        return sorted({*(n for n in ORDERS if n < given), given, *free})

    @property
    def no_delays(self) -> Index:
        """The first lag of each input in each output's equation, with no dead time."""
        return np.full((self.n_outputs, self.record.n_inputs), int(not self.settings.feedthrough))

    def dictionary(
        self, order: int, degree: int, delays: Index | None = None, *, whole: bool = False
    ) -> Dictionary:
        """The first ``order`` lags of each signal, those of inputs from their delay on.

        With ``whole``, lags that the user gave are all there, whatever the order.
        """

        def first(lags: Lags | None) -> Lags | None:
            return lags if whole else lags and tuple(own[: order + (0 in own)] for own in lags)

        y_lags = first(self.settings.y_lags) or (tuple(range(1, order + 1)),) * self.n_outputs
        lags = []
        for row in (self.no_delays if delays is None else delays).tolist():
            u_lags = tuple(tuple(range(delay, max(delay, 1) + order)) for delay in row)
            lags.append(y_lags + (first(self.settings.u_lags) or u_lags))
        return Dictionary(tuple(lags), degree)

    def declared(self, found: Dictionary) -> Dictionary:
        """A dictionary that the search settled on, with whatever the user gave put back whole."""
        settings, p = self.settings, self.n_outputs
        lags = [(settings.y_lags or own[:p]) + (settings.u_lags or own[p:]) for own in found.lags]
        return Dictionary(tuple(lags), settings.degree or found.degree)

    def windows(
        self, lead: int, horizon: int | None, most_rows: int | None = SEARCH_ROWS
    ) -> Windows:
        """Windows of ``horizon`` rows. A horizon of 1 is the one-step fit; None, the free run."""
        length = (
            1_000 if horizon == 1 else horizon or min(_LONGEST_WINDOW, most_rows or _LONGEST_WINDOW)
        )
        runs = self.record.runs() if horizon == 1 else self.runs
        self.record.require_rows(runs, lead)
        return cut(
            self.record.signals,
            self.n_outputs,
            runs,
            lead=lead,
            length=length,
            feedback=horizon != 1,
            most_rows=most_rows and min(most_rows, 200 * length),
        )
