"""The prediction-error method: the predictor of least cost, by Levenberg and Marquardt."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._cached import cached_property, structural_property, varied
from nsvb_sklearn._estimation.algebra import solve
from nsvb_sklearn._estimation.predictor import (
    LEAST_VARIANCE,
    PredictorT,
    Quadratic,
    linearize,
    moved,
)
from nsvb_sklearn._estimation.windows import Windows

_LEAST_DAMPING = 1e-11
_EXACT_VARIANCE = 1e-13
_WEAK = 1e-4
"""The precision of the weights' prior, until the variational updates have set their own."""


@dataclass(frozen=True, eq=False)
class Fit(Generic[PredictorT]):
    """A predictor, with the ``precisions`` of the prior on its weights.

    With ``holds_noise``, no step changes the noise model. ``damping`` is that of the last step.
    """

    predictor: PredictorT
    precisions: Array | float = _WEAK
    holds_noise: bool = False
    converged: bool = True
    damping: float = 1e-4

    @property
    def quadratic(self) -> Quadratic:
        return self.predictor.quadratic

    @property
    def exact(self) -> bool:
        return bool(self.predictor.variance.max() < _EXACT_VARIANCE)

    @cached_property
    def parameters(self) -> Array:
        """The fitted part of the noise model, and then the weights."""
        return np.concatenate(
            [self.predictor.noise.take(self.predictor.places[0]), self.predictor.weights]
        )

    @structural_property
    def prior(self) -> Array:
        """The precision of each of the `parameters`, about zero."""
        predictor, of_noise = self.predictor, self.predictor.noise_precisions
        of_weights = np.maximum(self.precisions, predictor.least_precisions) + 0 * predictor.weights
        return np.concatenate([of_noise[of_noise > 0], of_weights])

    @cached_property
    def cost(self) -> float:
        return self.predictor.cost + 0.5 * float(self.prior.dot(self.parameters**2))

    @structural_property
    def _stiffness(self) -> Array:
        """What the prior adds to the Hessian. No step moves a parameter that is held."""
        held = np.arange(len(self.prior)) < self.holds_noise * len(self.predictor.places[0])
        return np.diag(self.prior + 1e30 * held)

    @cached_property
    def hessian(self) -> Array:
        return self.quadratic.gram[:-1, :-1] + self._stiffness

    @cached_property
    def gradient(self) -> Array:
        return self.quadratic.gram[:-1, -1] - self.prior * self.parameters

    @cached_property
    def step(self) -> Array:
        """That of Gauss and Newton."""
        return solve(self.hessian, self.gradient)

    @property
    def expected_decrease(self) -> float:
        """By how much the step would lower the cost, were the errors linear in it."""
        predictor = self.predictor
        now = (
            predictor.windows.counts @ (1 - LEAST_VARIANCE / predictor.variance)
            + 2 * predictor.cost_of_starts
        )
        return 0.5 * float(now - self.quadratic.gram[-1, -1] + self.gradient @ self.step)

    def stepped(self, share: float = 1.0, damping: float = 0.0) -> "Fit[PredictorT]":
        step = solve(self.hessian, self.gradient, damping) if damping else self.step
        return varied(self, predictor=moved(self.predictor, self.quadratic, step, share))


def refine(
    fit: Fit[PredictorT],
    *,
    most_radius: float = np.inf,
    max_steps: int = 20,
    tolerance: float = 5e-4,
) -> Fit[PredictorT]:
    """Descend until a step gains less than ``tolerance`` nats for each reading.

    No step takes a pole of the linear part beyond ``most_radius``.
    """
    if fit.predictor.diverged:
        return fit
    enough = tolerance * max(1000, fit.predictor.windows.counts.sum())
    for _ in range(max_steps):
        if fit.expected_decrease < enough:
            return fit
        for new in _damped_steps(fit) if fit.predictor.needs_damping else _steps(fit):
            if new.cost < fit.cost and (
                most_radius == np.inf
                or new.predictor.radius < max(most_radius, fit.predictor.radius)
            ):
                break
        else:
            return fit
        # While the damping falls at its full pace, a small gain says little of the next.
        if fit.cost - new.cost < enough and not _LEAST_DAMPING < new.damping < fit.damping / 50:
            return new
        fit = new
    return replace(fit, converged=False)


def _steps(fit: Fit[PredictorT]) -> Iterator[Fit[PredictorT]]:
    """Ever more cautious steps."""
    for share in (1.0, 0.3):
        yield (ahead := fit.stepped(share))
        # Slow poles lie in narrow, curved valleys. A step that leaves the valley's floor is often
        # a good one all the same, which shows after a second step has returned to the floor.
        if ahead.predictor.variance.max() < 100:
            yield ahead.stepped(damping=1e-6)
    for share, damping in [(0.1, 0.0), (1.0, 1e-4), (1.0, 1e-2), (0.1, 1.0)]:
        yield fit.stepped(share, damping)


def _damped_steps(fit: Fit[PredictorT]) -> Iterator[Fit[PredictorT]]:
    """The better of two steps with less damping than the last, and then ever more cautious ones."""

    def step(damping: float) -> Fit[PredictorT]:
        return varied(fit.stepped(damping=damping), damping=max(damping, _LEAST_DAMPING))

    yield from sorted([step(fit.damping / 100), step(fit.damping / 4)], key=lambda new: new.cost)
    damping = fit.damping
    while (damping := max(8 * damping, 1e-8)) < 100:
        yield step(damping)


def with_best_starts(predictor: PredictorT) -> PredictorT:
    """The same model from better starts, which for a linear model are the best."""
    if predictor.diverged:
        return predictor
    follow, starts = linearize(predictor, ()).follow, predictor.starts.copy()
    starts[predictor.fitted_starts] += follow[:, :, -1]
    return min(predictor, varied(predictor, starts=starts), key=lambda each: each.cost)


def restarted(predictor: PredictorT, windows: Windows) -> PredictorT:
    """The same model on other windows, from their best starts."""
    predictor = predictor.on(windows)
    for _ in range(2 if predictor.degree <= 1 else 4):
        predictor = with_best_starts(predictor)
    return predictor
