"""What the prediction-error method needs of a family, and the errors' Gauss-Newton model."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from nsvb_sklearn._arrays import Array, Index, Mask
from nsvb_sklearn._cached import cached_property, structural_property, varied
from nsvb_sklearn._estimation import kernels
from nsvb_sklearn._estimation.windows import Windows

LEAST_VARIANCE = 1e-15
"""Scaled errors below this are rounding."""

FAR = 1e3
"""Stands for the outputs of a run that has diverged."""

_BLOCK_CELLS = 100_000


class PredictorPass(NamedTuple):
    """A pass of a predictor over its windows. The ``buffer`` has its own signals in each row."""

    buffer: Array
    predicted: Array
    diverged: bool


@dataclass(frozen=True, eq=False)
class Predictor(ABC):
    """A model that predicts the readings of some windows, with one weight for each of its terms.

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

    needs_damping: ClassVar[bool] = False
    """Whether the errors are so far from linear in the weights that every step needs damping."""

    @property
    @abstractmethod
    def run(self) -> PredictorPass: ...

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
    def buffer(self) -> Array:
        return self.run.buffer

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
        return kernels.squared_errors(self.windows.readings, self.predicted, self.windows.scored)

    @structural_property
    def places(self) -> tuple[Index, Index]:
        """Of the fitted entries of ``noise`` and of ``starts``, in the flattened arrays."""
        of_starts = np.arange(self.starts.size).reshape(self.starts.shape)[self.fitted_starts]
        return np.flatnonzero(self.noise_precisions), of_starts.copy()

    @structural_property
    def noise_columns(self) -> Index:
        """Among the sensitivities, that of each entry of ``noise``, or -1."""
        (fitted, starts), columns = self.places, np.full(self.noise.shape, -1)
        columns.flat[fitted] = starts.shape[1] + np.arange(len(fitted))
        return columns

    @cached_property
    def start_values(self) -> Array:
        """Of those that are fitted: (windows, starts)."""
        return self.starts.take(self.places[1])

    @cached_property
    def cost_of_starts(self) -> float:
        return 0.5 * float(np.vdot(self.start_precisions, self.start_values**2))

    @cached_property
    def variance(self) -> Array:
        """Of each output's errors."""
        if self.diverged:
            return np.full(self.windows.n_outputs, np.inf)
        return self.squares / self.windows.counts + LEAST_VARIANCE

    @cached_property
    def cost(self) -> float:
        """The negative log likelihood at the best variances, less a constant."""
        return 0.5 * float(self.windows.counts.dot(np.log(self.variance))) + self.cost_of_starts

    @cached_property
    def quadratic(self) -> "Quadratic":
        """Kept here, as a search often begins a new fit from a predictor that it just judged."""
        return linearize(self)

    @cached_property
    def spectrum(self) -> Array:
        """The power of each output's errors, of shape (p, frequencies), with no wrapping round."""
        errors = self.errors.T.take(self.windows.rows, axis=1)
        return np.abs(rfft(errors, next_fast_len(2 * errors.shape[1]))) ** 2 + 1e-300

    @cached_property
    def variance_inflation(self) -> float:
        """How many of the errors count as one: the sum of their squared autocorrelations."""
        # The estimates' own noise doubles this sum, whatever the colour (Bartlett, 1946).
        squares = np.mean((self.spectrum / self.spectrum.mean(axis=1)[:, None]) ** 2, axis=1) / 2
        return max(1.0, float(np.exp(np.log(squares).mean())))

    @cached_property
    def correlation_time(self) -> float:
        """How many errors tell as much of a mean as one: the sum of their autocorrelations."""
        products = irfft(self.spectrum).T[: len(self.windows.rows)]
        sums = np.sum(products * np.cumprod(products > 0, axis=0), axis=0) / products[0]
        return float(np.exp(np.log(2 * sums - 1).mean()))

    def with_terms(self, terms: Sequence[Any]) -> Self:
        """The predictor with other terms, of which the new ones have no weight."""
        known = dict(zip(self.terms, self.weights, strict=True))
        weights = np.array([known.get(term, 0.0) for term in terms])
        return replace(self, terms=tuple(terms), weights=weights)


PredictorT = TypeVar("PredictorT", bound=Predictor)


class WeightEstimate(NamedTuple, Generic[PredictorT]):
    """A predictor, and the covariance of its weights."""

    predictor: PredictorT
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


def linearize(predictor: Predictor, terms: Sequence[Any] | None = None) -> Quadratic:
    """The quadratic model, for the weights of ``terms`` if they are not the predictor's own."""
    terms, p = predictor.terms if terms is None else terms, predictor.windows.n_outputs
    precisions, starts = predictor.start_precisions, predictor.start_values
    n, width = starts.shape[1], len(predictor.places[0]) + len(terms) + 1
    block = np.empty((max(_BLOCK_CELLS // (p * (n + width)), n + width), p, n + width))
    total, follow, occam = np.zeros((width, width)), np.empty((*starts.shape, width)), 0.0
    for window, stretches in enumerate(predictor.sensitivities(terms, block)):
        gram = np.zeros((n + width, n + width))
        for columns in stretches:
            gram += (flat := columns.reshape(-1, n + width)).T @ flat
        occam += kernels.add_window(gram, precisions[window], starts[window], follow[window], total)
    return Quadratic(total, follow, occam)


def moved(
    predictor: PredictorT, quadratic: Quadratic, step: Array, share: float = 1.0
) -> PredictorT:
    """After a share of a step of noise model and weights, and of the starts with it."""
    noise, weights, starts = (
        predictor.noise.copy(),
        predictor.weights.copy(),
        predictor.starts.copy(),
    )
    flat = noise.ravel(), weights, starts.ravel()
    kernels.take_step(step, share, quadratic.follow, predictor.places, flat)
    return varied(predictor, weights=weights, noise=noise, starts=starts)
