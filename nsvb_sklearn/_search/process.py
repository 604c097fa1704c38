"""The search for the process model of one output, by one change of one pair at a time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import prod, sqrt

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._estimation.fit import Fit, with_best_starts
from nsvb_sklearn._estimation.process.initial import as_coloured, as_white, scanned, with_trend
from nsvb_sklearn._estimation.process.predictor import (
    GAIN,
    LAG,
    LEVEL,
    ZERO,
    Pair,
    Parameter,
    ProcessPredictor,
)
from nsvb_sklearn._search.data import LONGEST_DELAY, ROWS_PER_TERM, EstimationData
from nsvb_sklearn._search.delays import penalty_of_delays
from nsvb_sklearn._search.path import ONE_LAG, TWO_LAGS, Fits, ModelSpec, PathFits
from nsvb_sklearn._search.problem import DECISIVE, WINDOW, StructureProblem

_READINGS = 5_000
_SWEEPS, _LEAST_GAIN = 3, 0.5
_SETTLING = 6
"""A lag may be an integrator if a run lasts fewer of its time constants."""

_PENALTIES = {LEVEL: 0.0, GAIN: 0.0, ZERO: WINDOW, LAG: 1.0}
_STIFFEST = 1e5
"""The product of an output's time constants but the slowest. Beyond it, rounding would swamp the
weights of their common denominator."""


@dataclass(frozen=True, eq=False)
class ProcessSearch(StructureProblem):
    """Of one ``output``. ``delays`` are the dead times that each input may have."""

    output: int
    delays: Sequence[range]

    def penalties(self, predictor: ProcessPredictor, terms: Sequence[Parameter]) -> Array:
        return np.array([_PENALTIES[term.role] for term in terms])

    def penalty_of_form(self, predictor: ProcessPredictor) -> float:
        return (
            penalty_of_delays(pair.delay for pair in predictor.pairs)
            + DECISIVE * predictor.integrates
            + WINDOW * (not predictor.rested)
        )

    def with_noise(self, predictor: ProcessPredictor, coloured: bool) -> ProcessPredictor:
        return as_coloured(predictor) if coloured else as_white(predictor)

    def admits(self, fit: Fit) -> bool:
        return super().admits(fit) and _stiffness(fit.predictor) < _STIFFEST

    def first(self, empty: ProcessPredictor, coloured: bool) -> Fit:
        """With one lag for each input, from rest or not."""
        both = (replace(empty, rested=rested) for rested in (True, False))
        starts = (scanned(predictor, self.delays, drift=coloured) for predictor in both)
        unlinked = self.data.knowledge.unlinked[self.output]
        linked = (t.with_pairs([p for p in t.pairs if not unlinked[p.input]], {}) for t in starts)
        fits = [self.refine(self.with_noise(predictor, coloured)) for predictor in linked]
        return max(fits, key=self.inflated(*fits).evidence)

    def improved(self, fit: Fit, n_lags: int) -> Fit:
        """After every change that raises the evidence, with at most so many lags in a pair."""
        for _ in range(_SWEEPS):
            fit = before = self.refine(
                replace(fit.predictor, inflation=self.inflated(fit).inflation)
            )
            fit = self._best(fit, [replace(fit.predictor, rested=not fit.predictor.rested)])
            for i in range(len(self.delays)):
                fit = self._best(fit, self._other_lags(fit.predictor, i, n_lags))
                while (moved := self._best(fit, self._other_delays(fit.predictor, i))) is not fit:
                    fit = moved
            if fit is before:
                break
        return fit

    def finished(self, fit: Fit, n_lags: int) -> Fit:
        """After the changes that cannot be undone, and so must come last."""
        fit = self.integrating(fit, n_lags)
        known = self.data.knowledge.bounded[self.output]
        for pair in (pair for pair in fit.predictor.pairs if not known[pair.input]):
            others = [other for other in fit.predictor.pairs if other.input != pair.input]
            fit = self._best(fit, [fit.predictor.with_pairs(others, {})])
        return fit

    def under_smooth_load(self, fit: Fit) -> Fit:
        """Refitted with a trend in the disturbance, if its gain above 1 shows that it has one."""
        if fit.predictor.noise[0, 0] <= 1:
            return fit
        return self._best(fit, [self.refine(with_trend(fit.predictor)).predictor])

    def integrating(self, fit: Fit, n_lags: int) -> Fit:
        """The fit with an integrator for each pair's slowest lag, if that is known or likelier."""
        predictor, known = fit.predictor, self.data.knowledge.integrating[self.output]
        if (
            not known
            and max(predictor.times.values(), default=0) < self.data.run_length / _SETTLING
        ):
            return fit
        pairs, numbers = [], {Parameter(LEVEL): 0.0}
        for pair in predictor.pairs:
            lags = sorted(pair.lags, key=predictor.time_of)
            share = predictor.time / max([predictor.time, *map(predictor.time_of, lags)])
            pairs.append(pair._replace(lags=tuple(lags[:-1])))
            for weight in (Parameter(GAIN, pair.input), Parameter(ZERO, pair.input)):
                numbers[weight] = share * predictor.numbers.get(weight, 0.0)
        predictor = with_best_starts(replace(predictor.with_pairs(pairs, numbers), integrates=True))
        new = self.improved(self.refine(predictor), n_lags)
        if known:
            return new
        return max(fit, new, key=self.inflated(fit, new).evidence) if self.admits(new) else fit

    def _best(self, fit: Fit, predictors: Iterable[ProcessPredictor]) -> Fit:
        """The fit, or a better one. Only those that promise most to first order are refined."""
        judge = self.inflated(fit)

        def needed(new: Fit) -> float:
            larger = len(new.predictor.terms) > len(fit.predictor.terms)
            own = judge.evidence(fit) if judge.admits(fit) else -np.inf
            return own + _LEAST_GAIN + larger * (judge.worthwhile - WINDOW)

        begun = [new for new in map(Fit, predictors) if np.isfinite(judge.evidence(new))]
        hopes = {
            new: judge.evidence(new) + new.expected_decrease / judge.inflation for new in begun
        }
        for start in sorted(begun, key=hopes.__getitem__, reverse=True)[:2]:
            if hopes[start] > needed(start) - WINDOW:
                new = self.refine(start.predictor)
                fit = new if judge.admits(new) and judge.evidence(new) > needed(new) else fit
        return fit

    def _other_delays(self, predictor: ProcessPredictor, i: int) -> Iterator[ProcessPredictor]:
        for pair in (pair for pair in predictor.pairs if pair.input == i):
            far = max(2, pair.delay // 3)
            for delay in sorted({pair.delay + step for step in (-far, -1, 1, far)}):
                if delay in self.delays[i]:
                    yield _changed(predictor, pair._replace(delay=delay))

    def _other_lags(
        self, predictor: ProcessPredictor, i: int, n_lags: int
    ) -> Iterator[ProcessPredictor]:
        """Without a part of the pair, with another pair's lag, or with a further lag or a zero."""
        if not (pair := next((pair for pair in predictor.pairs if pair.input == i), None)):
            return
        times, zero, gain = (
            predictor.times,
            Parameter(ZERO, i),
            predictor.numbers[Parameter(GAIN, i)],
        )
        others = [lag for lag in times if lag not in pair.lags]
        for lag in pair.lags:
            rest = tuple(other for other in pair.lags if other != lag)
            yield _changed(predictor, pair._replace(lags=rest), {zero: 0.0})
            if others:
                nearest = min(others, key=lambda other: abs(np.log(times[other] / times[lag])))
                yield _changed(predictor, pair._replace(lags=tuple(sorted((*rest, nearest)))))
        if n_lags == 1:
            return
        yield _changed(predictor, pair, {zero: 0.0 if zero in predictor.terms else 1e-9})
        if len(pair.lags) + predictor.integrates == n_lags:
            return
        new, main = max(times, default=0) + 1, max([2.0, *map(times.__getitem__, pair.lags)])
        longer, lag_weight = pair._replace(lags=(*pair.lags, new)), Parameter(LAG, new)
        # The new lag takes the place of some dead time, or with a zero it makes a slow tail.
        for time in {max(pair.delay / 2, 0.5), max(pair.delay, 2)}:
            sooner = longer._replace(delay=max(round(pair.delay - time), self.delays[i][0]))
            yield _changed(predictor, sooner, {lag_weight: predictor.weight_for(time)})
        tail = {lag_weight: predictor.weight_for(6 * main), zero: 5 * main * gain / predictor.time}
        yield _changed(predictor, longer, tail)
        for lag in sorted(others, key=times.__getitem__)[:2]:
            delay = max(round(pair.delay - times[lag]), self.delays[i][0])
            yield _changed(predictor, Pair(i, delay, tuple(sorted((*pair.lags, lag)))))


def _changed(
    predictor: ProcessPredictor, pair: Pair, numbers: dict[Parameter, float] | None = None
) -> ProcessPredictor:
    pairs = [pair if other.input == pair.input else other for other in predictor.pairs]
    return predictor.with_pairs(pairs, numbers or {})


def _stiffness(predictor: ProcessPredictor) -> float:
    times = sorted(predictor.times.values())
    return prod(1 + time for time in (times if predictor.integrates else times[:-1]))


def process_models(data: EstimationData, output: int) -> PathFits:
    """With one lag or an integrator for each input, and then with two and a zero."""
    data.report("gains, lags and dead times")
    longest = min(LONGEST_DELAY, data.run_length // ROWS_PER_TERM)
    windows = data.windows_of([output], 1, _READINGS).without(data.knowledge.unlinked[output])
    problem = ProcessSearch(data, windows, output, data.first_lags(output, max(longest, 1)))
    time = sqrt(min(data.run_length, _READINGS))
    empty = ProcessPredictor.white(problem.windows, time, data.sensor[:, [output]])
    fits: Fits = {}
    last = {coloured: problem.first(empty, coloured) for coloured in (False, True)}
    for n_lags, stage in enumerate((ONE_LAG, TWO_LAGS), 1):
        for coloured in last:
            # The other noise model may have found a better valley.
            begun = last[coloured], problem.with_other_noise(last[not coloured])
            start = max(begun, key=problem.inflated(*begun).evidence)
            last[coloured] = fit = problem.improved(start, n_lags)
            if problem.admits(fit := problem.finished(fit, n_lags)):
                fits[ModelSpec(stage, coloured, coloured)] = fit
    if plain := fits.get(ModelSpec(TWO_LAGS, True, True)):
        fits[ModelSpec(TWO_LAGS, False, True)] = problem.under_smooth_load(plain)
    return PathFits(problem, fits)
