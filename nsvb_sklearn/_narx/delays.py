"""Dead times: the first lag at which each input moves each output."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nsvb_sklearn._arrays import Array, Index, unbounded
from nsvb_sklearn._models.polynomial.terms import Factor, Term
from nsvb_sklearn._narx.linear import fit_linear, low_pass_filters
from nsvb_sklearn._narx.objective import Trial, linearize
from nsvb_sklearn._narx.refine import solve
from nsvb_sklearn._narx.task import Task
from nsvb_sklearn._narx.windows import Windows

LONGEST_DELAY = 60
_ROWS = 5_000
_LEAST_GAIN = 0.01
"""A dead time must remove this share of the squared error."""


def find_delays(task: Task, horizon: int | None) -> Index:
    """The first lag of each input in each output's equation, of shape (outputs, inputs)."""
    lead = min(LONGEST_DELAY + 1, task.run_length // 6)
    if task.settings.u_lags is not None or not task.record.n_inputs or lead < 4:
        return task.no_delays
    task.report("dead times")
    windows = task.windows(lead, horizon, _ROWS)
    return np.array([_Scan(task, windows, j).best() for j in range(task.n_outputs)])


class _Scan:
    """One output as a second-order model, driven by the other outputs and by delayed inputs."""

    def __init__(self, task: Task, windows: Windows, output: int) -> None:
        p, s = task.n_outputs, windows.tape.shape[1]
        tape = np.ascontiguousarray(windows.tape[:, np.r_[np.roll(np.arange(p), -output), p:s]])
        self.windows = replace(windows, tape=tape, readings=windows.readings[:, [output]])
        sensor = task.ranges.sensor[:, [output]]
        self.ranges = task.ranges._replace(limits=unbounded(1), sensor=sensor)
        self.inputs = range(p, s)
        self.lags = range(task.no_delays[0, 0], windows.lead)
        # The square finds an input whose effect is even. It doubles the work, so only with few.
        self.squares = task.settings.degree != 1 and len(self.inputs) <= 2
        past = [(), (Factor(0, 1, 1),), *((Factor(j, 1),) for j in range(p))]
        self.base = [Term(0, product) for product in past]

    def best(self) -> list[int]:
        """Try every delay on a filtered regression, whose model is then the next filter."""
        found: list[tuple[float, list[int]]] = []
        for trial in low_pass_filters(self.windows, self.ranges):
            for _ in range(2):
                delays = self._descend(trial)
                if delays in [earlier for _, earlier in found]:
                    break
                trial = fit_linear(self._terms(delays), [trial], max_steps=3).trial
                found.append((trial.cost, delays))
        return min(found)[1]

    def _terms(self, delays: Sequence[int]) -> list[Term]:
        terms = list(self.base)
        for signal, delay in zip(self.inputs, delays, strict=True):
            first, second = Factor(signal, delay), Factor(signal, delay + 1)
            terms += [Term(0, (first,)), Term(0, (second,))]
            terms += [Term(0, (first, first))] * self.squares
        return terms

    def _descend(self, trial: Trial) -> list[int]:
        """Move one input's delay at a time to where the filtered regression fits best."""
        n = len(self.inputs)
        terms = dict.fromkeys(term for lag in self.lags for term in self._terms([lag] * n))
        column = {term: index for index, term in enumerate(terms)}
        gram = linearize(trial, list(terms), raw=True).gram

        def errors(options: list[list[int]]) -> Array:
            index = np.array([[column[term] for term in self._terms(each)] for each in options])
            gradient, hessian = gram[index, -1], gram[index[:, :, None], index[:, None, :]]
            return gram[-1, -1] - np.einsum("om,om->o", gradient, solve(hessian, gradient))

        delays = [self.lags[0]] * n
        for i in [*range(n)] * min(n, 2):
            options = [[*delays[:i], lag, *delays[i + 1 :]] for lag in self.lags]
            left = errors(options)
            # Of the two lags that a delay offers, the later may be all that acts.
            tied = np.flatnonzero(
                left <= left.min() + _LEAST_GAIN * abs(left.min()) + 1e-12 * gram[-1, -1]
            )
            delays = options[0 if tied[0] == 0 else max(tied[0], int(np.argmin(left)))]
        return delays
