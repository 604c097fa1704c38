"""A fitted `NARX` or `NLSS` model, restated as a `PredictionModel`.

A controller reads before it acts. So where an input acts within its own row, a reading shows the
direct effect of the input before it, and all later effects come when the model says.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from controllers._problem.model import Array, Formula, Past, PredictionModel, unlimited
from nsvb_sklearn import NARX, NLSS, Term, next_outputs

Fitted = NARX | NLSS

_FINE = 2.0**40
_NUDGE = 1e-6
_FLAT = 0.05
"""Where a curve has less than this share of its mean slope, as in a deadband, its derivative is
taken to be that much. The target's search and the plan then still know which way to go."""


@dataclass(frozen=True)
class _Polynomial:
    """A table of terms with the parameters: weights, `center`, `scale` and `clip_range`."""

    terms: tuple[Term, ...]
    n_outputs: int
    n_signals: int

    def __call__(self, past: Past, parameters: Any) -> list[Any]:
        weights, center, scale, clip_range = _split(
            parameters, len(self.terms), *[self.n_signals] * 2
        )
        clip_range, p = clip_range.reshape((-1, 2)).T, self.n_outputs
        direct = [m for m, term in enumerate(self.terms) if any(not f.lag for f in term.factors)]

        def read(signal: int, lag: int) -> Any:
            return (past(signal, max(lag, 1)) - center[signal]) / scale[signal]

        def total(places: Sequence[int], signals: Past) -> list[Any]:
            terms, own = [self.terms[m] for m in places], [weights[m] for m in places]
            # The estimator applies the limits. In a plan they would hide the way back from one.
            return next_outputs(terms, signals, own, clip_range, unlimited(p), _clip_symbol)

        def logged(signal: int, lag: int) -> Any:
            """An output as the model knows it: with the direct effect of its own row's inputs."""
            if not (own := [m for m in direct if self.terms[m].output == signal]):
                return read(signal, lag)
            after = total(own, lambda other, back: read(other, lag + back))
            before = total(own, lambda other, back: read(other, lag + max(back, 1)))
            return read(signal, lag) + after[signal] - before[signal]

        scaled = total(range(len(self.terms)), logged)
        return [center[j] + scale[j] * value for j, value in enumerate(scaled)]


@dataclass(frozen=True)
class _StateSpace:
    """A form whose parameters are the weights, then `center`, `scale`, `gain` and `bounds`.

    Its states are the hidden signals. By as much as an output differs from what the states give, it
    drives them through ``gain``. So the disturbance that the filter finds in an output's equation
    acts as a load on the plant, as it does in a polynomial.
    """

    form: Any

    def __call__(self, past: Past, parameters: Any) -> list[Any]:
        form, n, p = self.form, self.form.order, self.form.n_outputs
        s = p + len(form.delays)
        weights, center, scale, gain, bounds = _split(parameters, len(form.terms), s, s, n * p)
        bounds = bounds.reshape((form.n_curves, 3)).T

        def scaled(signal: int, lag: int) -> Any:
            return (past(signal, lag) - center[signal]) / scale[signal]

        def curve(i: int, z: Any) -> Any:
            at = partial(form.curve, weights, bounds, i, clip=_clip_symbol)
            frozen = (z * _FINE).floor() / _FINE  # The same to rounding, but with no derivative.
            slope, least = (at(frozen + _NUDGE) - at(frozen)) / _NUDGE, _FLAT * bounds[2, i]
            return at(z) + (slope**2 < least**2) * (least - slope) * (z - frozen)

        def step(x: Sequence[Any], lag: int, least_delay: int) -> Any:
            inputs = cache(lambda i: scaled(p + i, lag + max(form.delays[i], least_delay)))
            return form.step(weights, curve, x, inputs)

        x = [past(s + i, 1) for i in range(n)]
        (following, _), (_, output) = step(x, 1, 0), step(x, 1, 1)
        loads = [scaled(j, 1) - output(j) for j in range(p)]
        x = [following(i) + sum(gain[i * p + j] * loads[j] for j in range(p)) for i in range(n)]
        _, output = step(x, 0, 1)
        return [*(center[j] + scale[j] * output(j) for j in range(p)), *x]


def _split(parameters: Any, *sizes: int) -> list[Any]:
    ends = np.cumsum([0, *sizes, parameters.shape[0] - sum(sizes)]).tolist()
    return [parameters[a:b, 0] for a, b in pairwise(ends)]


def _clip_symbol(value: Any, low: Any, high: Any) -> Any:
    if isinstance(low, float) and low == -np.inf:
        return value
    return (value + 0 * low).fmax(low).fmin(high)


def as_prediction_model(
    model: Fitted | PredictionModel, running: PredictionModel | None = None
) -> PredictionModel:
    """A snapshot of ``model`` that keeps, at weight zero, the terms of the ``running`` one."""
    if isinstance(model, PredictionModel):
        return model
    if not isinstance(model, Fitted):
        raise TypeError(
            f"model must be a fitted nsvb_sklearn.NARX or NLSS, got {type(model).__name__}."
        )
    check_is_fitted(model)
    dynamics = model.dynamics_
    if not (np.isfinite(dynamics.weights).all() and np.isfinite(dynamics.covariance).all()):
        raise ValueError("The model's weights or their covariance are not finite.")
    if isinstance(model, NLSS):
        restated = _of_state_space(model)
    else:
        restated = _of_polynomial(model, running.equations if running else None)
    if running:  # A running loop has no time for a verdict.
        return restated
    verdict = model.verdict_
    return replace(restated, verdict=(verdict.grade, *verdict.reasons, *verdict.log_next))


def _of_polynomial(model: NARX, built: Formula | None) -> PredictionModel:
    dynamics, p = model.dynamics_, model.dynamics_.n_outputs
    reads = [{f.signal for f in term.factors if f.signal >= p} for term in dynamics.terms]
    kept = _with_effect(reads, dynamics.weights)
    own = [dynamics.terms[m] for m in kept]
    terms = sorted({*own, *(built.terms if isinstance(built, _Polynomial) else ())})
    places = [terms.index(term) for term in own]
    weights, covariance = np.zeros(len(terms)), np.zeros((len(terms), len(terms)))
    weights[places] = dynamics.weights[kept]
    covariance[np.ix_(places, places)] = dynamics.covariance[np.ix_(kept, kept)]
    center, scale = dynamics.center, dynamics.scale
    return replace(
        _with_signals(model, _Polynomial(tuple(terms), p, len(center))),
        parameters=np.concatenate([weights, center, scale, *dynamics.hold]),
        covariance=covariance,
        limits=center[:p] + scale[:p] * dynamics.limits,
    )


def _of_state_space(model: NLSS) -> PredictionModel:
    dynamics = model.dynamics_
    form, (mean, spread) = dynamics.form, dynamics.usual
    inputs = range(form.n_inner, form.shape[1] - 1)
    reads = [{getattr(term, "column", None)} & {*inputs} for term in form.terms]
    fixed = {getattr(part, "column", None) for part, _ in form.fixed}
    kept = _with_effect([own - fixed for own in reads], dynamics.weights)
    seen = _with_signals(
        model, _StateSpace(replace(form, terms=tuple(form.terms[m] for m in kept)))
    )
    numbers = dynamics.weights[kept], seen.center, seen.scale, *dynamics.gain, *dynamics.bounds
    return replace(
        seen,
        center=np.append(seen.center, mean),
        scale=np.append(seen.scale, spread),
        process_std=np.append(seen.process_std, 0 * spread),
        parameters=np.concatenate(numbers),
        covariance=dynamics.covariance[np.ix_(kept, kept)],
    )


def _with_effect(reads: Sequence[set[Any]], weights: Array) -> list[int]:
    """The terms but those of an input that has no effect at all, which nothing can act through."""
    acting = {
        signal for own, weight in zip(reads, weights, strict=True) if weight for signal in own
    }
    return [m for m, own in enumerate(reads) if own <= acting]


def _with_signals(model: Fitted, equations: Formula) -> PredictionModel:
    """All that the families have in common."""
    dynamics, p = model.dynamics_, model.dynamics_.n_outputs
    center, scale, known = dynamics.center.copy(), dynamics.scale.copy(), model.knowledge_
    return PredictionModel(
        equations=equations,
        output_names=tuple(model.output_names_),
        input_names=tuple(model.input_names_),
        center=center,
        scale=scale,
        measurement_std=scale[:p] * dynamics.measurement_std,
        process_std=scale[:p] * dynamics.process_std,
        sensor=center[:p] + scale[:p] * dynamics.sensor,
        n_init=model.n_init_,
        disturbance_std=scale[:p] * dynamics.disturbance_std,
        disturbance_pole=dynamics.disturbance_pole.copy(),
        seen=center[:p] + scale[:p] * dynamics.seen[:, :p],
        misfit_std=scale[:p] * dynamics.misfit_std,
        sample_time=model.sample_time,
        reading_interval=model.reading_interval_,
        measured=tuple(np.flatnonzero(known.measured).tolist()),
        gains=known.gains.copy() if known.bounded.any() else None,
        integrating=tuple(np.flatnonzero(known.integrating).tolist()),
    )
