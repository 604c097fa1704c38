"""The search for a state-space model: its first guesses, and its growth by a curve at a time."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from nsvb_sklearn._arrays import Index
from nsvb_sklearn._cached import cached_property
from nsvb_sklearn._estimation.fit import Fit, restarted, with_best_starts
from nsvb_sklearn._estimation.state_space.draft import Draft
from nsvb_sklearn._estimation.state_space.modal import canonical
from nsvb_sklearn._estimation.state_space.predictor import StateSpacePredictor
from nsvb_sklearn._estimation.state_space.subspace import Subspace, as_white, stabilised
from nsvb_sklearn._search.data import ROWS_PER_TERM, EstimationData
from nsvb_sklearn._search.path import LINEAR, Fits, ModelSpec, PrefixFit, StructureSearch
from nsvb_sklearn._search.state_space.growth import grown
from nsvb_sklearn._search.state_space.order import with_section
from nsvb_sklearn._search.state_space.parts import polished
from nsvb_sklearn._search.state_space.problem import ORDERS, StateSpaceProblem

_PASTS = 10, 30


@dataclass(frozen=True, eq=False)
class StateSpaceSearch(StateSpaceProblem, StructureSearch):
    """Its linear models have these dead times."""

    delays: tuple[int, ...]

    @property
    def orders(self) -> list[int]:
        most = min(self.most_order, self._pasts[-1] * self.windows.n_outputs)
        return [most] if self.given_order else sorted({min(n, most) for n in (*ORDERS, most)})

    @property
    def given_order(self) -> bool:
        return self.data.settings.order is not None

    @property
    def noises(self) -> tuple[bool, ...]:
        return (False, True) if self.data.fits_noise else (True,)

    def guesses(self, order: int, coloured: bool) -> list[StateSpacePredictor]:
        p = self.windows.n_outputs
        fresh = [each.predictor(order) for each in self._subspaces if each.past * p >= order]
        if not coloured or self.most_radius < float("inf"):
            fresh = [stabilised(each, min(self.most_radius, 1)) for each in fresh]
        return [(with_best_starts if coloured else as_white)(canonical(each)) for each in fresh]

    def enlarged(self, fit: Fit, order: int) -> list[StateSpacePredictor]:
        added = order - fit.predictor.form.order
        if added > 2 or (fit.predictor.coloured and self.data.fits_noise):
            return []
        return [new.predictor for new in with_section(self, fit, added)]

    def seed(self, fits: Fits, coloured: bool) -> Fit | None:
        """Where the state needs no correction, the noise should not bend the plant's model."""
        white = fits.get(ModelSpec(LINEAR, False, False))
        if coloured and white and self.data.open_loop and self.most_radius <= 1:
            return self.with_other_noise(white)
        return fits.get(ModelSpec(LINEAR, coloured, coloured))

    def grown(self, fit: Fit) -> Fit:
        return grown(self, fit)

    def carried(self, earlier: PrefixFit) -> Fit | None:
        predictor, direct = earlier.fit.predictor, self.data.direct
        if predictor.lead > self.windows.lead or not direct[[*predictor.form.direct_inputs]].all():
            return None
        draft = Draft.of(replace(predictor, saturation=self.data.sensor))
        predictor = draft.rescaled(*self.data.rescaling(earlier.problem.data)).predictor()
        if (
            predictor := restarted(predictor, self.windows)
        ).diverged or not predictor.form.n_curves:
            return None
        return polished(self, self.refine(predictor))

    @property
    def _pasts(self) -> list[int]:
        windows = self.windows
        affordable = len(windows.rows) // (ROWS_PER_TERM * windows.buffer.shape[1])
        least = ceil((self.data.settings.order or 1) / windows.n_outputs)
        return sorted({max(least, min(past, affordable)) for past in _PASTS})

    @cached_property
    def _subspaces(self) -> list[Subspace]:
        known = self.windows, self.data.sensor, self.delays, self.data.direct
        return [Subspace(*known, past) for past in self._pasts]


def state_space_variants(
    data: EstimationData, delays: Index, most_radius: float
) -> list[StateSpaceSearch]:
    """With the dead times and without."""
    unlinked = data.knowledge.unlinked
    windows = data.windows(data.lead(delays)).without(np.all(unlinked, axis=0))
    # A state takes one sample to answer an input. The rest of its earliest lag is dead time.
    lags = (np.ma.masked_where(unlinked, d).min(axis=0) for d in (data.earliest_lags, delays))
    each = (tuple((own.filled(1) - 1).clip(0).tolist()) for own in lags)
    return [
        StateSpaceSearch(data, windows, d, most_radius=most_radius) for d in dict.fromkeys(each)
    ]
