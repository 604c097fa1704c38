"""The one comparison: the simplest candidate that forecasts about as well as the best is kept."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._cached import cached_property
from nsvb_sklearn._estimation.fit import Fit
from nsvb_sklearn._search.path import TWO_LAGS, ModelSpec
from nsvb_sklearn._search.problem import StructureProblem

_BIC_WEIGHT, _NATS = 0.06, 10
"""The weight of the logarithm of a candidate's excess of BIC, and the unit of that in nats."""

_RUNS_AWAY = 2
"""A mode is unstable if it grows by over so many e-folds within a run."""

_BLOCKS = 8
_CHANGE_SPANS = 0.1, 0.025
"""Over these shares of the rows that are forecast, the error's change counts too."""

_SLIGHT = 0.01
"""Errors that differ by this share are alike, however surely they differ."""

_VARIANCE_WEIGHT, _PLAINLY = 0.1, 0.1

_ROUNDING = 1e-12
"""A smaller squared error is no better."""


class Submodel(NamedTuple):
    """The fit of some outputs, at the stage and under the noise model of its ``spec``."""

    outputs: tuple[int, ...]
    spec: ModelSpec
    problem: StructureProblem
    fit: Fit


class ForecastErrors(NamedTuple):
    """Sums of squared errors, and their counts, of shape (blocks, measures, origins, outputs).

    The first measure is the forecast's error itself. The others take its change over some rows,
    which is what is left once a controller has corrected its forecast by the latest reading.
    """

    squares: Array
    counts: Array

    @classmethod
    def of(cls, errors: Sequence[Array]) -> "ForecastErrors":
        """From each origin's errors, with NaN for none."""
        whole = np.stack(errors, axis=1)
        rows = np.flatnonzero(~np.isnan(whole).all(axis=(1, 2)))
        # The first row is never forecast, so it stands for all that lie before the record.
        earlier = (whole[(rows - 1 - int(share * len(rows))).clip(0)] for share in _CHANGE_SPANS)
        stacked = np.stack([whole[rows], *(whole[rows] - each for each in earlier)], axis=1)
        blocks = np.array_split(stacked, _BLOCKS)
        squares = np.array([np.nansum(block**2, axis=0) for block in blocks])
        return cls(squares, np.array([np.sum(~np.isnan(block), axis=0) for block in blocks]))

    @property
    def variance(self) -> Array:
        """Of each output's whole forecasts: the geometric mean over the origins."""
        return np.exp(_logs(self.squares.sum(axis=0), self.counts.sum(axis=0))[0])

    @property
    def loss(self) -> float:
        """The logarithm of the RMS error, averaged over measures, origins and outputs."""
        return float(_logs(self.squares.sum(axis=0), self.counts.sum(axis=0)).mean() / 2)

    @property
    def jackknife(self) -> Array:
        """The loss without each block of rows in turn."""
        return _logs(*(own.sum(axis=0) - own for own in self)).mean(axis=(-2, -1)) / 2

    def standard_error(self, other: "ForecastErrors | None" = None) -> float:
        """Of the loss, or of its difference from another."""
        losses = self.jackknife - (other.jackknife if other else 0)
        return float(np.hypot(np.std(losses) * (_BLOCKS - 1) ** 0.5, _SLIGHT))


def _logs(squares: Array, counts: Array) -> Array:
    logs = np.log(squares / np.maximum(counts, 1) + _ROUNDING) * (counts > 0)
    return logs.sum(axis=-2) / np.maximum((counts > 0).sum(axis=-2), 1)


@dataclass(frozen=True, eq=False)
class Candidate:
    """Fits of one output or more, and the forecasts of the same stage from the prefixes.

    ``bics`` are Schwarz's criterion for each output and reading: the logarithm of the error in
    one step, with a penalty on the weights. ``errors`` (rows, origins, outputs) are the forecasts'.
    ``trial_variances`` are each output's doubt on moves that the record may lack.
    """

    submodels: tuple[Submodel, ...]
    forecasts: ForecastErrors
    bics: Array
    errors: Array
    trial_variances: Array

    @classmethod
    def of(cls, submodel: Submodel, errors: Sequence[Array], trial_variances: Array) -> "Candidate":
        predictor = submodel.fit.predictor
        counts, size = (
            predictor.windows.counts,
            len(submodel.fit.parameters) / len(submodel.outputs),
        )
        bics = (np.log(predictor.variance) + size * np.log(counts) / counts) / 2
        return cls(
            (submodel,), ForecastErrors.of(errors), bics, np.stack(errors, axis=1), trial_variances
        )

    @classmethod
    def joined(cls, candidates: Sequence["Candidate"]) -> "Candidate":
        submodels = tuple(submodel for each in candidates for submodel in each.submodels)
        arrays = zip(*(each._by_output for each in candidates), strict=True)
        return cls._of_arrays(submodels, [np.concatenate(own, axis=-1) for own in arrays])

    def of_output(self, j: int) -> "Candidate":
        """Judged on one output alone."""
        place = [self.outputs.index(j)]
        return self._of_arrays(self.submodels, [own[..., place] for own in self._by_output])

    @property
    def _by_output(self) -> list[Array]:
        return [*self.forecasts, self.bics, self.errors, self.trial_variances]

    @classmethod
    def _of_arrays(cls, submodels: tuple[Submodel, ...], arrays: list[Array]) -> "Candidate":
        return cls(submodels, ForecastErrors(*arrays[:2]), *arrays[2:])

    @property
    def outputs(self) -> tuple[int, ...]:
        return tuple(j for submodel in self.submodels for j in submodel.outputs)

    @cached_property
    def loss(self) -> float:
        return self.forecasts.loss

    @cached_property
    def guarded_loss(self) -> float:
        """The loss, with a share of the doubt about moves that the record may lack."""
        return (
            self.loss
            + np.log1p(_VARIANCE_WEIGHT * self.trial_variances / self.forecasts.variance).mean() / 2
        )

    @property
    def exact(self) -> bool:
        return all(submodel.fit.exact for submodel in self.submodels)

    @property
    def evidence(self) -> float:
        return sum(submodel.problem.evidence(submodel.fit) for submodel in self.submodels)

    @property
    def bic(self) -> float:
        return float(self.bics.mean())

    @property
    def n_readings(self) -> float:
        """Of the outputs that it is judged on."""
        counts = np.concatenate(
            [submodel.fit.predictor.windows.counts for submodel in self.submodels]
        )
        return float(counts.mean()) * len(self.bics)

    @cached_property
    def responds(self) -> bool:
        """Whether any input has an effect."""
        predictors = (submodel.fit.predictor for submodel in self.submodels)
        runs = ([t.respond(share * t.windows.buffer) for share in (0, 1)] for t in predictors)
        return not all(np.array_equal(*both) for both in runs)

    @property
    def is_process_model(self) -> bool:
        return all(submodel.spec.stage <= TWO_LAGS for submodel in self.submodels)

    @property
    def is_nonlinear(self) -> bool:
        return any(submodel.fit.predictor.degree > 1 for submodel in self.submodels)

    @property
    def has_lagged_curves(self) -> bool:
        """Whether a nonlinear part has more of a state than the last readings."""
        parts = ((submodel.problem, submodel.fit.predictor) for submodel in self.submodels)
        return any(own.degree > 1 and not problem.is_first_order(own) for problem, own in parts)

    @property
    def has_noise_model(self) -> bool:
        return all(submodel.fit.predictor.coloured for submodel in self.submodels)

    @property
    def size(self) -> int:
        return sum(len(submodel.fit.predictor.terms) for submodel in self.submodels)


def choose(candidates: Sequence[Candidate]) -> Candidate:
    """By the one-standard-error rule.

    The process model is the simplest, and the other linear ones come next. Then come nonlinear ones
    of the first order. A fit that leaves no error is the plant's own law.
    """
    if exact := [each for each in candidates if each.exact]:
        return min(exact, key=lambda each: each.size)
    candidates = _unrefuted(candidates)
    risks = _risks(candidates)
    close = np.flatnonzero(z_scores(candidates, risks) <= 1).tolist()
    simplicity = [
        (each.has_lagged_curves, each.size * each.is_nonlinear, not each.is_process_model)
        for each in candidates
    ]
    return candidates[min(close, key=lambda i: (simplicity[i], risks[i]))]


def _risks(candidates: Sequence[Candidate]) -> Array:
    """The risk, as docs/methods.md defines it."""
    penalties = _bic_penalty(candidates) + feedback_bias(candidates)
    return penalties + np.array([each.guarded_loss for each in candidates])


def _unrefuted(candidates: Sequence[Candidate]) -> list[Candidate]:
    """Under feedback, loads can swamp all forecasts, and then favour a model that hardly responds.

    There are loads if the linear fit that best explains the next reading has a noise model. Another
    with a noise model that explains it plainly worse is then biased, and out.
    """
    pairs = [*zip(candidates, feedback_bias(candidates), strict=True)]
    best, least = min(pairs, key=lambda pair: (pair[0].is_nonlinear, pair[1]))
    if best.is_nonlinear or not best.has_noise_model:
        return [*candidates]
    return [each for each, bias in pairs if bias <= least + _PLAINLY or not each.has_noise_model]


def _bic_penalty(candidates: Sequence[Candidate]) -> Array:
    """A few forecasts are a noisy judge, so Schwarz's criterion on all rows has a say.

    With one move, or if its favourite takes all for drift, it tells of nothing but the noise.
    """
    best, excess = _in_one_step(candidates)
    moves = max(best.submodels[0].problem.data.moves.sum(), 1)
    weight = _BIC_WEIGHT * (1 - 1 / moves) * best.responds
    return weight * np.log1p(best.n_readings * excess / _NATS)


def feedback_bias(candidates: Sequence[Candidate]) -> Array:
    """Under feedback, by how much each predicts the next reading worse than the best does.

    The later inputs then tell of the later disturbances, and a wrong model can profit by that. No
    model can do so within one step. An unstable plant was under feedback, whether or not it shows.
    """
    best, excess = _in_one_step(candidates)
    data, radius = (
        best.submodels[0].problem.data,
        max(submodel.fit.predictor.radius for submodel in best.submodels),
    )
    return excess * (not data.open_loop or radius > np.exp(_RUNS_AWAY / data.run_length))


def _in_one_step(candidates: Sequence[Candidate]) -> tuple[Candidate, Array]:
    """The one with the least misfit, and each one's excess over that."""
    bics = np.array([each.bic for each in candidates])
    return candidates[int(bics.argmin())], bics - bics.min()


def z_scores(candidates: Sequence[Candidate], scores: Array) -> Array:
    """By how many standard errors each has a higher score than the best."""
    best = candidates[int(scores.argmin())].forecasts
    return (scores - scores.min()) / [each.forecasts.standard_error(best) for each in candidates]


def clearly_worse(candidate: Candidate, other: Candidate) -> list[bool]:
    """For each output: by two standard errors in its forecasts, or plainly in one step."""
    pairs = ((candidate.of_output(j), other.of_output(j)) for j in sorted(candidate.outputs))
    return [
        own.guarded_loss > theirs.guarded_loss + 2 * own.forecasts.standard_error(theirs.forecasts)
        or own.bic > theirs.bic + _PLAINLY
        for own, theirs in pairs
    ]
