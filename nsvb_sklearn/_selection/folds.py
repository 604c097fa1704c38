"""The rolling origins: prefixes of a record, from each of which the whole search is made anew."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import log

import numpy as np

from nsvb_sklearn._arrays import Index
from nsvb_sklearn._cached import cached_property
from nsvb_sklearn._estimation.polynomial.predictor import Ranges
from nsvb_sklearn._search.data import EstimationData
from nsvb_sklearn._search.delays import first_ranges, propose_delays
from nsvb_sklearn._search.polynomial import PolynomialSearch, polynomial_variants
from nsvb_sklearn._search.stability import Stability, stability_of
from nsvb_sklearn._search.workers import parallel_map

_SHARES = {2_000: (0.5, 0.67, 0.83), 6_000: (0.6, 0.8), np.inf: (0.75,)}
"""For records of up to so many readings, the shares of them that precede the origins."""

_LEAST_BEFORE, _LEAST_AFTER = 20, 5
_LATE = 0.7
_GROWTH = 10.0
"""An unstable plant runs free until an error has grown by this factor."""

_LEAST_HORIZON, _INTEGRATING = 20, 0.025
"""An integrator under feedback runs free for this share of a run. Its loads then swamp all else."""


@dataclass(frozen=True, eq=False)
class Fold:
    """The rows before an ``origin``, with a scaling of their own, and what they tell.

    A plant that is ``known_bounded`` is not taken for unstable.
    """

    data: EstimationData
    origin: int
    known_bounded: bool = False

    @cached_property
    def ranges(self) -> Ranges:
        return first_ranges(self.data)

    @cached_property
    def delays(self) -> Index:
        return propose_delays(self.data, self.ranges)

    def polynomial_searches(self, outputs: Sequence[int]) -> list[PolynomialSearch]:
        """Under the bound on the poles. Those of one output go on from the fits that gave it."""
        known = self.data, outputs, self.ranges, self.delays
        free = self._searches[outputs[0]] if len(outputs) == 1 else polynomial_variants(*known)
        return [replace(each, most_radius=self.stability.most_radius) for each in free]

    @cached_property
    def _searches(self) -> list[list[PolynomialSearch]]:
        outputs = range(self.data.record.n_outputs)
        return [polynomial_variants(self.data, [j], self.ranges, self.delays) for j in outputs]

    @cached_property
    def stability(self) -> Stability:
        """The least of any output. A time series may be chaotic, so nothing bounds it."""
        if not (data := self.data).record.n_inputs:
            return Stability(np.inf)
        each = zip(self._searches, data.knowledge.integrating, strict=True)
        return max(stability_of(variants[-1], self.known_bounded, own) for variants, own in each)


@dataclass(frozen=True, eq=False)
class Folds:
    """The ``whole`` record, and the ``prefixes`` from which forecasts are made."""

    whole: Fold
    prefixes: Sequence[Fold]

    @classmethod
    def of(cls, data: EstimationData) -> "Folds":
        """A record that is too short to spare any rows has to judge itself.

        One that is so long that a search would see no more of the whole is searched only once.
        """
        prefixes, origins = [], _origins(data)
        if len(origins) == 1 and data.is_represented_by(*origins):
            fold = _examined(Fold(replace(data, search_end=origins[0]), origins[0]))
            return cls(fold, [fold])
        for origin in origins:
            try:
                prefixes.append(Fold(data.head(origin), origin))
            except ValueError:  # The runs are too short for the lags, or an output is never read.
                continue
        whole, *prefixes = parallel_map(_examined, [Fold(data, 0), *prefixes], data.settings.n_jobs)
        # An unstable plant shows itself early. A mode that only all rows show is the noise's.
        bounded = bool(prefixes) and all(prefix.stability.growth == 1 for prefix in prefixes)
        if bounded and whole.stability.growth > 1:
            whole = _examined(Fold(data, 0, known_bounded=True))
        return cls(whole, prefixes or [whole])

    @property
    def searched(self) -> list[Fold]:
        return [*dict.fromkeys([*self.prefixes, self.whole])]

    @property
    def horizon(self) -> int | None:
        """For how many rows at a time a forecast runs free, or None for all of them."""
        data = self.whole.data
        if not data.record.n_inputs:
            return 1
        most_radius, growth = self.whole.stability
        if data.settings.horizon or most_radius < 1 or (growth == 1 and data.open_loop):
            return data.settings.horizon
        if growth == 1:
            return max(_LEAST_HORIZON, int(_INTEGRATING * data.run_length))
        return max(1, int(log(_GROWTH) / log(growth)))


def _examined(fold: Fold) -> Fold:
    """With what it tells worked out, so that no later worker has to."""
    _ = fold.stability
    return fold


def _origins(data: EstimationData) -> list[int]:
    """Progress counts rows and moves alike, from where the last input has begun to move."""
    read = np.isnan(data.record.signals).sum(axis=1) == 0
    firsts = [np.argmax(own) for own in data.moves.T if own[: int(_LATE * len(own))].any()]
    begun = np.arange(len(read)) > max(firsts, default=0)
    counts = [np.cumsum(own * begun) for own in (read, data.moves.sum(axis=1))]
    progress = np.mean([own / own[-1] for own in counts if own[-1]] or [begun], axis=0)
    shares = next(
        own for most, own in _SHARES.items() if read.sum() * data.record.n_outputs <= most
    )
    if data.settings.fixes_lags or data.settings.order:  # Little is left to choose.
        shares = _SHARES[np.inf]
    origins = np.unique(np.searchsorted(progress, shares)).tolist()
    return [
        k for k in origins if read[:k].sum() >= _LEAST_BEFORE and read[k:].sum() >= _LEAST_AFTER
    ]
