"""Weights and starts that minimise a trial's error, by Levenberg and Marquardt's method."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._models.polynomial.terms import Term
from nsvb_sklearn._narx.objective import Quadratic, Ranges, Trial, attempt, linearize, moved
from nsvb_sklearn._narx.windows import Windows

_RIDGE = 1e-13
_EXACT_VARIANCE = 1e-12


def solve(hessian: Array, right: Array, damping: float = 0.0) -> Array:
    """Solve normal equations, or a stack of them, whatever the scales of their columns."""
    size = np.sqrt(np.abs(np.einsum("...ii->...i", hessian)))[..., None] + 1e-150
    unit = hessian / size / size.mT + (damping + _RIDGE) * np.eye(hessian.shape[-1])
    if right.ndim < hessian.ndim:
        return (np.linalg.solve(unit, right[..., None] / size) / size)[..., 0]
    return np.linalg.solve(unit, right / size) / size


def invert(hessian: Array) -> Array:
    """The inverse, kept positive definite where rounding has spoiled the smallest eigenvalues."""
    size = np.sqrt(np.abs(np.diag(hessian))) + 1e-50
    values, vectors = np.linalg.eigh(hessian / np.outer(size, size))
    root = vectors / np.sqrt(np.abs(values) + _RIDGE) / size[:, None]
    return root @ root.T


@dataclass(frozen=True, eq=False)
class Fit:
    """A trial at its minimum, with the quadratic model there."""

    trial: Trial
    quadratic: Quadratic
    converged: bool = True

    @property
    def exact(self) -> bool:
        return bool(np.all(self.trial.variance < _EXACT_VARIANCE))

    @cached_property
    def white(self) -> bool:
        """Whether the errors are uncorrelated in time, as far as a record this long can tell."""
        errors = self.trial.errors.T
        largest = max(np.abs(_autocorrelation(e, 20)[1:]).max(initial=0) for e in errors)
        return bool(largest < 4 / np.sqrt(self.trial.windows.counts.min()))

    @property
    def bulk(self) -> float:
        """The size of the products' effects on the predictions, were none to cancel another."""
        products = [len(term.factors) > 1 for term in self.trial.terms]
        effects = self.trial.weights**2 * np.abs(np.diag(self.quadratic.hessian))
        return float(np.sqrt(effects[products].sum() * self.trial.variance.mean()))

    @property
    def held_back_cost(self) -> float:
        """The cost to expect on a new run: with weights from elsewhere, and a short start."""
        count = self.trial.windows.counts.sum()
        return self.trial.cost + 0.5 * count * np.log(
            self.optimism + self.quadratic.start_error / count
        )

    @cached_property
    def optimism(self) -> float:
        """The factor by which the squared error grows when each stretch is held back in turn."""
        folds = self.quadratic.folds
        others = self.quadratic.gram - folds
        # A trace of the whole keeps a weight that only one stretch reveals from running away.
        others = others + 0.01 * folds
        steps = solve(others[:, :-1, :-1], others[:, :-1, -1])
        steps = np.column_stack([-steps, np.ones(len(folds))])
        ratio = np.einsum("fi,fij,fj", steps, folds, steps) / (self.quadratic.gram[-1, -1] + 1e-9)
        return max(float(ratio), 1.0)

    @cached_property
    def redundancy(self) -> float:
        """How many rows count as one, as errors and predictions are both correlated in time.

        An overfitted model soaks up its slowest errors and so hides their correlation. So the
        part of the held-back error that is not white is presumed to be as slow as the predictions.
        """
        errors = self.trial.errors
        predicted = self.trial.predicted[:, : errors.shape[1]] * self.trial.counted
        taper = np.linspace(1, 0, min(len(errors) // 8, 2000) + 2)[:-1]
        slow = 1 - self.trial.white_variance / (self.trial.variance * self.optimism)
        chance = 2 / np.sqrt(len(errors)) + 3 * len(self.trial.terms) / errors.size
        shares = []
        for e, y, share in zip(errors.T, predicted.T, slow, strict=True):
            own = _autocorrelation(y, len(taper))
            measured = _autocorrelation(e, len(taper)) * own @ taper
            presumed = 1 + (max(share - chance, 0) * own[1:] ** 2) @ taper[1:]
            shares.append(max(measured, presumed))
        return max(1.0, 2 * float(np.mean(shares)) - 1)


def _autocorrelation(series: Array, n_lags: int) -> Array:
    size = next_fast_len(len(series) + n_lags, real=True)
    spectrum = rfft(series - series.mean(), size)
    products = irfft(spectrum * spectrum.conj(), size)[: min(n_lags, len(series))]
    return products / (products[0] + 1e-300)


def refine(
    trial: Trial, *, precisions: Array | None = None, max_steps: int = 20, tolerance: float = 1e-4
) -> Fit:
    """Descend until a step gains less than ``tolerance`` of the error's variance.

    ``precisions`` are those of a Gaussian prior on the weights, centred on zero.
    """
    prior = np.zeros(len(trial.terms)) if precisions is None else precisions
    enough = max(0.2, tolerance * trial.windows.counts.sum())

    def cost(candidate: Trial) -> float:
        return candidate.cost + 0.5 * float(prior @ candidate.weights**2)

    quadratic = linearize(trial)
    for _ in range(max_steps):
        gradient = quadratic.gradient - prior * trial.weights
        promise = gradient @ solve(quadratic.hessian + np.diag(prior), gradient)
        promise += np.sum((trial.errors**2).sum(axis=0) / trial.variance) - quadratic.gram[-1, -1]
        if 0.5 * promise < enough:
            return Fit(trial, quadratic)
        steps = _steps(trial, quadratic, prior)
        better = next((step for step in steps if cost(step) < cost(trial)), None)
        if better is None:
            return Fit(trial, quadratic)
        gain = cost(trial) - cost(better)
        trial, quadratic = better, linearize(better)
        if gain < enough:
            return Fit(trial, quadratic)
    return Fit(trial, quadratic, converged=False)


def _steps(trial: Trial, quadratic: Quadratic, prior: Array) -> Iterator[Trial]:
    """Ever more cautious steps."""

    def step(start: Trial, model: Quadratic, share: float, damping: float) -> Trial:
        gradient = model.gradient - prior * start.weights
        return moved(start, model, solve(model.hessian + np.diag(prior), gradient, damping), share)

    for share in (1.0, 0.3):
        yield (ahead := step(trial, quadratic, share, 0.0))
        # Slow poles lie in narrow, curved valleys. A step that leaves the valley's floor is often
        # a good one all the same, which shows after a second step has returned to the floor.
        if np.all(ahead.variance < 100):
            yield step(ahead, linearize(ahead), 1.0, 1e-6)
    for share, damping in [(0.1, 0.0), (1.0, 1e-4), (1.0, 1e-2), (0.1, 1.0)]:
        yield step(trial, quadratic, share, damping)


def restart(windows: Windows, ranges: Ranges, terms: Sequence[Term], weights: Array) -> Trial:
    """A given model on new windows, each from the start that suits it best.

    Noise in the measured start reads as a steep slope to a slow model, so a level start is tried
    as well.
    """
    p, lead = windows.n_outputs, windows.lead
    level = windows.tape.copy()
    leading = windows.spans[:, :1] - np.arange(1, lead + 1)
    if lead:
        level[leading, :p] = level[leading[:, :3], :p].mean(axis=1, keepdims=True)
    is_linear = all(len(term.factors) < 2 for term in terms) and np.isinf(ranges.limits).all()
    starts = [level] if is_linear else [windows.tape, level]
    trials = [attempt(windows, ranges, terms, weights, tape) for tape in starts]
    trial = min(trials, key=lambda candidate: candidate.cost)
    for _ in range(0 if trial.diverged or not trial.states else 1 if is_linear else 6):
        follow = linearize(trial, ()).follow
        still = Quadratic(np.zeros(0), np.pad(follow, [(0, 0), (0, 0), (len(terms), 0)]))
        steps = (moved(trial, still, np.zeros(len(terms)), share) for share in (1, 0.3))
        better = next((step for step in steps if step.cost < trial.cost - 1), None)
        if better is None:
            break
        trial = better
    return trial
