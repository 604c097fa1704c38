"""The engineer's knowledge as a prior that is zero for every model that breaks it.

A dead time or a missing effect is a matter of structure, which a model has or has not. A gain or an
integrator is a matter of weights, which a penalty of rising stiffness brings within their bounds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import log
from typing import NamedTuple

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._cached import cached_property, varied
from nsvb_sklearn._estimation.fit import Fit, refine
from nsvb_sklearn._estimation.predictor import Predictor
from nsvb_sklearn._search.data import LONGEST_DELAY, EstimationData

_SEGMENTS = 12
"""A nonlinear model's gain is bounded on each of so many parts of its input's range."""

_TIME_CONSTANTS, _MOST_ROWS, _RAMP_ROWS = 12, 100_000, 3_000
_SMALL, _NUDGE = 1e-2, 1e-7
_MARGIN, _EXACT, _ROUNDING = 1e-3, 1e-6, 1e-9
_STIFFNESSES = 10.0 ** np.arange(2, 13, 2)
_FLAT = 0.02


class GainStep(NamedTuple):
    """Of one input by a ``size``, from rest at the inputs ``before``. All is scaled."""

    input: int
    before: tuple[float, ...]
    size: float


class Bound(NamedTuple):
    """On a predictor's gain for a step or, with no step, on how far its slowest pole is from 1."""

    output: int
    step: GainStep | None
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Constraints:
    """On the predictors of some ``outputs``."""

    data: EstimationData
    outputs: Sequence[int]

    def admit(self, predictor: Predictor) -> bool:
        if not self.data.knowledge.constrains:
            return True
        return self._meets(predictor, self.bounds(predictor)) and self._has_structure(predictor)

    def imposed(self, fit: Fit, most_radius: float, tighter: Sequence[Bound] = ()) -> Fit | None:
        """The likeliest fit that they admit, if one is found from here."""
        if not self.data.knowledge.constrains:
            return fit
        if (predictor := self._with_known_effects(fit.predictor)) is not fit.predictor:
            fit = refine(Fit(predictor, holds_noise=fit.holds_noise), most_radius=most_radius)
        bounds = [*self.bounds(fit.predictor), *tighter]
        for stiffness in _STIFFNESSES:
            if fit.predictor.diverged or self._meets(fit.predictor, bounds):
                break
            plain = fit.predictor, fit.precisions, fit.holds_noise
            held = _Penalised(*plain, constraints=self, bounds=bounds, stiffness=stiffness)
            fit = replace(
                fit, predictor=refine(held, most_radius=most_radius, max_steps=8).predictor
            )
        sound = not fit.predictor.diverged and self._meets(fit.predictor, bounds)
        return fit if sound and self._has_structure(fit.predictor) else None

    def linked(self, predictor: Predictor, j: int, i: int, lag: int = 1) -> Predictor:
        """With a weight of zero from input ``i`` to its output ``j``, if it may have an effect."""
        if not (lags := self.data.input_lags(self.outputs[j], i)):
            return predictor
        least = max(lags[0], 1)
        return predictor.linked(
            j, i, least if self.data.u_lags else max(least, min(lag, predictor.windows.lead))
        )

    def central(self) -> list[Bound]:
        """Those on the gains about the inputs' means."""
        steps = [self._central(i) for i in range(self.data.record.n_inputs)]
        return self._on_gains(steps)

    def on_poles(self) -> list[Bound]:
        integrates = self.data.knowledge.integrating[[*self.outputs]].any()
        return [Bound(0, None, -_EXACT, _EXACT)] * bool(integrates)

    def bounds(self, predictor: Predictor) -> list[Bound]:
        across = self._on_gains(self._across) if predictor.degree > 1 else []
        return [*self.on_poles(), *self.central(), *across]

    def values(self, predictor: Predictor, bounds: Sequence[Bound]) -> Array:
        predictor = predictor.confined()
        return self._values(predictor, bounds, self._rows(predictor))

    def slopes(self, predictor: Predictor, bounds: Sequence[Bound]) -> Array:
        """Of those values by the weights, of shape (bounds, weights)."""
        predictor = predictor.confined()
        values = self._values(predictor, bounds, n := self._rows(predictor))
        changes = _NUDGE * np.eye(len(predictor.weights))
        nudged = (varied(predictor, weights=predictor.weights + change) for change in changes)
        return np.transpose([self._values(each, bounds, n) - values for each in nudged]) / _NUDGE

    def _meets(self, predictor: Predictor, bounds: Sequence[Bound]) -> bool:
        each = zip(self.values(predictor, bounds), bounds, strict=True)
        return all(own.low - _ROUNDING <= value <= own.high + _ROUNDING for value, own in each)

    def _values(self, predictor: Predictor, bounds: Sequence[Bound], n: int) -> Array:
        ramps = self.data.knowledge.integrating[[*self.outputs]]
        ends = {
            step: _response(predictor, step, n)[-2:]
            for step in {own.step for own in bounds}
            if step
        }
        gains = {step: last - ramps * before for step, (before, last) in ends.items()}
        return np.array(
            [
                gains[step][j] if step else (predictor.radius - 1) * self.data.run_length
                for j, step, *_ in bounds
            ]
        )

    def _rows(self, predictor: Predictor) -> int:
        """For a response to settle, to become a ramp, or to run away."""
        rate, known = log(max(predictor.radius, 0.5)), self.data.knowledge.dead_times
        waits = predictor.windows.lead + round(known[np.isfinite(known)].max())
        if rate > 1 / _RAMP_ROWS:
            return waits + 2 + round(1 / rate)
        ramps = self.on_poles() or not _settles(predictor)
        return waits + LONGEST_DELAY + (_RAMP_ROWS if ramps else round(-_TIME_CONSTANTS / rate))

    def _has_structure(self, predictor: Predictor) -> bool:
        known, outputs, n = self.data.knowledge, [*self.outputs], self._rows(predictor)
        steps = map(self._central, range(self.data.record.n_inputs))
        responses = np.stack([_response(predictor.confined(), step, n) for step in steps], axis=-1)
        moved = np.abs(responses) > _ROUNDING
        acts, first = moved.any(axis=0), moved.argmax(axis=0)
        early, late = self.data.earliest_lags[outputs], self.data.latest_lags[outputs]
        mistimed = known.timed[outputs] & ((first < early) | (first > late))

        # An output that integrates ends in ramps. Any other has a finite gain only if it settles.
        ramps = known.integrating[outputs]
        shapes = np.where(ramps[:, None], np.diff(responses, axis=0, prepend=0), responses)
        flat = (
            np.ptp(shapes[3 * n // 4 :], axis=0) <= _FLAT * np.abs(shapes).max(axis=0) + _ROUNDING
        )
        finite = np.isfinite(known.gains[:, outputs]).all(axis=0)
        lasting = np.abs(shapes[-1]) > _FLAT * np.abs(shapes).max(axis=0)
        return not (
            np.any(acts & (known.unlinked[outputs] | mistimed))
            or np.any(~flat & (finite | ramps[:, None]))
            or np.any(ramps & np.any(acts, axis=1) & ~lasting.any(axis=1))
        )

    def _with_known_effects(self, predictor: Predictor) -> Predictor:
        for j, step, low, high in self.central():
            acts = step and (low >= 0 or high <= 0)
            if step and acts and not _response(predictor, step, self._rows(predictor))[:, j].any():
                predictor = self.linked(predictor, j, step.input)
        return predictor

    def _on_gains(self, steps: Sequence[GainStep]) -> list[Bound]:
        known = self.data.knowledge
        ends = known.scaled_gains(self.data.scale)
        ends += np.multiply.outer([-_EXACT, _EXACT], ends[0] == ends[1])
        return [
            Bound(place, step, *ends[:, j, step.input].tolist())
            for step in steps
            for place, j in enumerate(self.outputs)
            if known.bounded[j, step.input]
        ]

    def _central(self, i: int) -> GainStep:
        return GainStep(i, (0.0,) * self.data.record.n_inputs, _SMALL)

    @cached_property
    def _across(self) -> list[GainStep]:
        """Along each input's range, with the other inputs at their means and at their ends."""
        low, high = self.data.seen[:, self.data.record.n_outputs :]
        odd = np.arange(len(low)) % 2
        others = [0 * low, low, high, np.where(odd, low, high), np.where(odd, high, low)]
        steps = (
            GainStep(i, (*own[:i], start, *own[i + 1 :]), stop - start)
            for i in np.flatnonzero(high > low).tolist()
            for start, stop in pairwise(np.linspace(low[i], high[i], _SEGMENTS + 1).tolist())
            for own in np.array(others).tolist()
        )
        return [*dict.fromkeys(steps)]


def _settles(predictor: Predictor) -> bool:
    return predictor.radius < 1 - _TIME_CONSTANTS / _MOST_ROWS


def _response(predictor: Predictor, step: GainStep, n: int) -> Array:
    """For each unit of the step, from its own row on: (n, outputs)."""
    p = predictor.windows.n_outputs
    rest = 1 + n * (predictor.degree > 1 and _settles(predictor))
    rows = np.tile(np.r_[np.zeros(p), step.before], (rest + n, 1))
    still = predictor.respond(rows.copy())
    rows[rest:, p + step.input] += step.size
    return (predictor.respond(rows) - still)[rest:] / step.size


@dataclass(frozen=True, eq=False, kw_only=True)
class _Penalised(Fit):
    """Its cost grows with the square of how far each value is from the inside of its bounds."""

    constraints: Constraints
    bounds: Sequence[Bound]
    stiffness: float

    @cached_property
    def _excess(self) -> Array:
        low, high = np.transpose([own[2:] for own in self.bounds])
        margin = np.minimum(_MARGIN, (high - low) / 2)
        values = self.constraints.values(self.predictor, self.bounds)
        return values - values.clip(low + margin, high - margin)

    @cached_property
    def _slopes(self) -> Array:
        """Of the excesses, by all parameters."""
        slopes, passed = np.zeros((len(self.bounds), len(self.parameters))), self._excess != 0
        if own := [self.bounds[place] for place in np.flatnonzero(passed).tolist()]:
            slopes[passed, -len(self.predictor.terms) :] = self.constraints.slopes(
                self.predictor, own
            )
        return slopes

    @cached_property
    def cost(self) -> float:
        if self.predictor.diverged:
            return np.inf
        return super().cost + 0.5 * self.stiffness * float(self._excess @ self._excess)

    @cached_property
    def hessian(self) -> Array:
        return super().hessian + self.stiffness * self._slopes.T @ self._slopes

    @cached_property
    def gradient(self) -> Array:
        return super().gradient - self.stiffness * self._excess @ self._slopes
