"""What the prediction-error method needs of a family, and the errors' Gauss-Newton model."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
from scipy.linalg import lapack

from nsvb_sklearn._arrays import Array, Mask
from nsvb_sklearn._cached import cached_property
from nsvb_sklearn._estimation.windows import Windows

LEAST_VARIANCE = 1e-15
"""Scaled errors below this are rounding."""

FAR = 1e3
"""Stands for the outputs of a run that has diverged."""

_BLOCK_CELLS = 100_000


class Run(NamedTuple):
    """A pass of a predictor over its windows. The ``tape`` has its own signals in each row."""

    tape: Array
    predicted: Array
    diverged: bool


@dataclass(frozen=True, eq=False)
class Trial(ABC):
    """A model under trial on some windows: a predictor with one weight for each of its terms.

    Attributes
    ----------
    noise : ndarray of shape (gains, p)
        How each output's errors correct the predictor. All zero is the free run.
    coloured : bool
        Whether ``noise`` is fitted. Otherwise it stays as it is given.
    starts : ndarray of shape (windows, ...)
        The predictor's state before each window.
    """

    windows: Windows
    terms: tuple[Any, ...]
    weights: Array
    noise: Array
    coloured: bool
    starts: Array

    curved: ClassVar[bool] = False
    """Whether the errors are so far from linear in the weights that every step needs damping."""

    @property
    @abstractmethod
    def run(self) -> Run: ...

    @abstractmethod
    def sensitivities(self, terms: Sequence[Any], block: Array) -> Iterator[Iterator[Array]]:
        """For each window, ``block`` (rows, p, columns) filled with one stretch after another.

        The columns are the predictions' derivatives by starts, noise model and the weights of
        ``terms``, and last the errors. All are in units of their output's noise.
        """

    @abstractmethod
    def respond(self, rows: Array) -> Array:
        """The free run on the inputs of some rows, from a usual state."""

    @property
    @abstractmethod
    def sensor(self) -> Array:
        """The range at which the readings saturate."""

    @property
    @abstractmethod
    def radius(self) -> float:
        """Of the linear part's poles. Below 1, every bounded input gives a bounded output."""

    @property
    @abstractmethod
    def degree(self) -> int:
        """1 for a linear model, and more as it is further from one."""

    @property
    @abstractmethod
    def sparse(self) -> Mask:
        """The weights that have the sparse prior. The others are expected to be about 1."""

    @property
    @abstractmethod
    def noise_precisions(self) -> Array:
        """Of the prior on each entry of ``noise``, and zero for one that is not fitted."""

    @property
    @abstractmethod
    def fitted_starts(self) -> Any:
        """The index of the ``starts`` that are fitted, which leaves (windows, starts)."""

    @property
    @abstractmethod
    def start_precisions(self) -> Array:
        """Of the prior on those, about zero: (windows, starts)."""

    @abstractmethod
    def on(self, windows: Windows) -> Self:
        """The same model on other windows, from starts that are yet to be fitted."""

    @abstractmethod
    def linked(self, output: int, input: int, lag: int) -> Self:
        """With a weight of zero by which an input would reach an output, no sooner than ``lag``."""

    @property
    def lead(self) -> int:
        """The leading rows that a window must have."""
        return 1

    @property
    def least_precisions(self) -> Array | float:
        """Of the weights' prior, for those that nothing else might hold in a descent."""
        return 0.0

    def confined(self) -> Self:
        """With what is nonlinear in it held near the range that it covers in these windows."""
        return self

    @property
    def tape(self) -> Array:
        return self.run.tape

    @property
    def predicted(self) -> Array:
        return self.run.predicted

    @property
    def diverged(self) -> bool:
        return self.run.diverged

    @cached_property
    def errors(self) -> Array:
        """Readings less predictions, and zero where they are not scored."""
        return np.where(self.windows.scored, self.windows.readings - self.predicted, 0.0)

    @property
    def squares(self) -> Array:
        return np.einsum("kj,kj->j", self.errors, self.errors)

    @property
    def cost_of_starts(self) -> float:
        return 0.5 * np.sum(self.start_precisions * self.starts[self.fitted_starts] ** 2)

    @cached_property
    def variance(self) -> Array:
        """Of each output's errors."""
        if self.diverged:
            return np.full(self.windows.n_outputs, np.inf)
        return self.squares / self.windows.counts + LEAST_VARIANCE

    @cached_property
    def cost(self) -> float:
        """The negative log likelihood at the best variances, less a constant."""
        return 0.5 * float(self.windows.counts @ np.log(self.variance)) + self.cost_of_starts

    def with_terms(self, terms: Sequence[Any]) -> Self:
        """The trial with other terms, of which the new ones have no weight."""
        known = dict(zip(self.terms, self.weights, strict=True))
        weights = np.array([known.get(term, 0.0) for term in terms])
        return replace(self, terms=tuple(terms), weights=weights)


Kind = TypeVar("Kind", bound=Trial)


class Estimate(NamedTuple, Generic[Kind]):
    """A trial, and the covariance of its weights."""

    trial: Kind
    covariance: Array


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The errors as a linear function of noise model and weights, each start following them.

    With ``J`` the sensitivities and ``e`` the errors, both in units of each output's noise,
    ``gram`` is ``[J e]' [J e]``. ``follow`` (windows, starts, columns) is the fit of ``[J e]`` by
    the starts, and ``occam`` the log evidence that it costs to fit those.
    """

    gram: Array
    follow: Array
    occam: float


def linearize(trial: Trial, terms: Sequence[Any] | None = None) -> Quadratic:
    """The quadratic model, for the weights of ``terms`` if they are not the trial's own."""
    terms, p = trial.terms if terms is None else terms, trial.windows.n_outputs
    precisions, starts = trial.start_precisions, trial.starts[trial.fitted_starts]
    n = starts.shape[1]
    width = n + np.count_nonzero(trial.noise_precisions) + len(terms) + 1
    block = np.empty((max(_BLOCK_CELLS // (p * width), width), p, width))
    total, follows, occam = np.zeros((width - n, width - n)), [], 0.0
    for window, stretches in enumerate(trial.sensitivities(terms, block)):
        gram = np.zeros((width, width))
        for columns in stretches:
            with np.errstate(over="ignore", invalid="ignore"):
                gram += (flat := columns.reshape(-1, width)).T @ flat
        # Sensitivities that explode, as in a chaotic run, say nothing about a step of any size.
        if not gram.max() < 1e100:
            gram, occam = np.zeros_like(gram), np.inf
        follow, cost = _eliminate(gram, precisions[window], starts[window])
        total += gram[n:, n:] - gram[n:, :n] @ follow
        follows.append(follow)
        occam += cost
    return Quadratic(total, np.array(follows), occam)


def _eliminate(gram: Array, precisions: Array, starts: Array) -> tuple[Array, float]:
    """Add the starts' prior to a window's Gram matrix, and solve for them."""
    if not (n := len(starts)):
        return gram[:0], 0.0
    gram[:n, -1] -= precisions * starts
    gram[-1, :n] = gram[:n, -1]
    gram[-1, -1] += precisions @ starts**2
    own = gram[:n, :n] + np.diag(precisions + 1e-13 * gram.diagonal()[:n])
    root, follow, _ = lapack.dposv(own, gram[:n, n:])
    return follow, float(np.log(np.abs(root.diagonal()) / np.sqrt(precisions)).sum())


def moved(trial: Kind, quadratic: Quadratic, step: Array, share: float = 1.0) -> Kind:
    """The trial after a share of a step of noise model and weights, and of the starts with it."""
    noise, starts = trial.noise.copy(), trial.starts.copy()
    n_noise = len(step) - len(trial.weights)
    noise[trial.noise_precisions > 0] += share * step[:n_noise]
    starts[trial.fitted_starts] += share * (quadratic.follow @ np.append(-step, 1.0))
    return replace(
        trial, weights=trial.weights + share * step[n_noise:], noise=noise, starts=starts
    )
