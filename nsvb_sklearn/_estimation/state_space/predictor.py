"""A state-space model with a noise model, as a `Predictor`.

The predictor is in innovations form (Ljung, System Identification, section 4.3). The errors
``e[k] = reading[k] - y[k] - d[k]`` correct the state and each output's disturbance::

    x[k + 1] += K e[k]
    d[k + 1]  = pole * d[k] + disturbance * e[k]
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from nsvb_sklearn._arrays import Array, Mask, widen
from nsvb_sklearn._cached import cached_property, structural_property
from nsvb_sklearn._data.settings import MAX_CURVES
from nsvb_sklearn._estimation.algebra import spectral_radius
from nsvb_sklearn._estimation.predictor import FAR, Predictor, PredictorPass
from nsvb_sklearn._estimation.state_space import kernels
from nsvb_sklearn._estimation.state_space.kernels import DISTURBANCE, POLE
from nsvb_sklearn._estimation.windows import Windows
from nsvb_sklearn._models.state_space.form import GAIN, LEVEL, Entry, Form, Part, Piece, linear_part
from nsvb_sklearn._models.state_space.kernels import StateSpaceSystem, run, tabulate

_NO_BOUNDS = np.tile([[-np.inf], [np.inf], [0.0]], MAX_CURVES + 1)
_NO_RUN = np.zeros((0, 0)), np.zeros((0, 0))
_NO_SENSITIVITIES = 0, np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0, 0))
_START = 0.25
"""The precision of a start. The states have a spread of about 1."""

_REACH = 0.25
"""A curve goes on for this share of its range beyond the data, and then takes its mean slope."""


@dataclass(frozen=True, eq=False)
class StateSpacePredictor(Predictor):
    """The ``buffer`` has each row's ``x``, ``z`` and ``w``.

    Attributes
    ----------
    noise : ndarray of shape (order + 2, p)
        ``K``, and then each output's ``disturbance`` and the inverse hyperbolic tangent of its
        ``pole``.
    starts : ndarray of shape (windows, order + p)
        ``x`` and the disturbances.
    form : Form
    saturation : ndarray of shape (2, p)
    reach : ndarray of shape (3, curves), optional
        The `bounds` that the curves keep to. While they are fitted they have none.
    """

    needs_damping = True

    terms: tuple[Part, ...]
    form: Form
    saturation: Array
    reach: Array | None = None

    @cached_property
    def matrix(self) -> Array:
        return self.form.matrix(self.weights)

    @cached_property
    def run(self) -> PredictorPass:
        windows, form = self.windows, self.form
        buffer = np.zeros((len(windows.buffer), form.n_inner + form.n_curves))
        predicted, diverged = np.zeros(windows.readings.shape), False
        out, nothing = (buffer, predicted), (self.noise_columns, *_NO_SENSITIVITIES)
        for (first, last), x in zip(windows.spans.tolist(), self._first_states(), strict=True):
            diverged = diverged or kernels.predict(*self._arguments, (first, last), x, out, nothing)
        return PredictorPass(buffer, predicted, diverged)

    def sensitivities(self, terms: Sequence[Part], block: Array) -> Iterator[Iterator[Array]]:
        arguments = (self.with_terms(terms) if len(terms) > len(self.terms) else self)._arguments
        n, scale = self.start_values.shape[1], self.variance**-0.5

        def stretches(state: Array, first: int, last: int) -> Iterator[Array]:
            by_state = np.zeros((len(state), block.shape[2]))
            by_state.flat[: n * block.shape[2] : block.shape[2] + 1] = 1.0  # each start by itself
            for row in range(first, last, len(block)):
                columns = block[: last - row]
                wanted = self.noise_columns, len(terms), scale, by_state, columns
                kernels.predict(*arguments, (row, row + len(columns)), state, _NO_RUN, wanted)
                yield columns

        return map(stretches, self._first_states(), *self.windows.spans.T.tolist())

    def respond(self, rows: Array) -> Array:
        lead, outputs = self.lead, np.empty((len(rows), self.form.n_outputs))
        system, x = (
            StateSpaceSystem(tabulate(self.form), self.bounds),
            self.starts[0, : self.form.order],
        )
        sound = run(system, self.weights, x, np.pad(rows, [(lead, 0), (0, 0)]), lead, outputs)
        outputs[sound:] = FAR
        return outputs

    @cached_property
    def states(self) -> Array:
        """``x`` in the rows that are predicted."""
        return self.buffer.take(self.windows.rows, axis=0)[:, : self.form.order]

    @cached_property
    def curves(self) -> Array:
        """``z`` and ``w`` in those rows, of shape (2, rows, curves)."""
        both = self.buffer.T[self.form.order :].take(self.windows.rows, axis=1)
        return both.reshape(2, self.form.n_curves, both.shape[1]).swapaxes(1, 2)

    @cached_property
    def bounds(self) -> Array:
        """Where each curve ends, and the slope of its regression line; see `StateSpaceDynamics`."""
        if self.reach is not None:
            return self.reach
        if not self.form.n_curves:
            return np.zeros((3, 0))
        z, w = self.curves
        spread = z - z.mean(axis=0)
        slopes = np.sum(spread * w, axis=0) / (np.sum(spread**2, axis=0) + 1e-300)
        return np.vstack([widen(np.array([z.min(axis=0), z.max(axis=0)]), _REACH), slopes])

    @cached_property
    def linear(self) -> Array:
        return linear_part(self.matrix, self.form.order, self.bounds[2])

    @property
    def sensor(self) -> Array:
        return self.saturation

    @cached_property
    def radius(self) -> float:
        n = self.form.order
        loops = self.matrix[n : self.form.n_inner, :n].any()  # Only then is a run needed.
        return spectral_radius((self.linear if loops else self.matrix)[:n, :n])

    @property
    def degree(self) -> int:
        return 1 + self.form.n_curves

    @structural_property
    def sparse(self) -> Mask:
        return _sparse(self.form)

    @structural_property
    def least_precisions(self) -> Array:
        """Offsets can stand in for each other, and a piece may drift off the data."""
        return np.where(self.sparse, 0.0, 1.0)

    @property
    def corrects(self) -> bool:
        """Whether the errors correct the state. Otherwise the model is that of Box and Jenkins."""
        return bool(self.noise[:DISTURBANCE].any())

    @structural_property
    def noise_precisions(self) -> Array:
        precisions = np.full(self.noise.shape, 1.0 * self.coloured)
        precisions[POLE] *= 0.1
        precisions[:DISTURBANCE] *= self.corrects
        return precisions

    @property
    def fitted_starts(self) -> tuple[slice, slice]:
        return slice(None), slice(None if self.coloured else self.form.order)

    @structural_property
    def start_precisions(self) -> Array:
        return np.full(self.starts[self.fitted_starts].shape, _START)

    def on(self, windows: Windows) -> "StateSpacePredictor":
        middle = np.pad(self.states.mean(axis=0), (0, windows.n_outputs))
        return replace(self, windows=windows, starts=np.tile(middle, (len(windows.spans), 1)))

    def linked(self, output: int, input: int, lag: int) -> "StateSpacePredictor":
        """Through the state that the output depends on most."""
        form = self.form
        state = int(np.abs(self.linear[form.order + output, : form.order]).argmax())
        entry = Entry(state, form.n_inner + input)
        return self if entry in form.parts else self.with_terms([*self.terms, entry])

    @property
    def lead(self) -> int:
        return max([1, *self.form.delays])

    def confined(self) -> "StateSpacePredictor":
        return replace(self, reach=self.bounds)

    def with_terms(self, terms: Sequence[Part]) -> "StateSpacePredictor":
        """The shift and the stretch of a piece leave with its gain."""
        known = {*terms, *dict(self.form.fixed)}
        kept = [t for t in terms if isinstance(t, Entry) or t._replace(role=GAIN) in known]
        return replace(super().with_terms(kept), form=replace(self.form, terms=tuple(kept)))

    def _first_states(self) -> Array:
        states = self.starts.copy()
        if not self.coloured:
            states[:, self.form.order :] = 0.0
        return states

    @structural_property
    def _system(self) -> StateSpaceSystem:
        bounds = _NO_BOUNDS[:, : self.form.n_curves].copy() if self.reach is None else self.reach
        return StateSpaceSystem(tabulate(self.form), bounds)

    @cached_property
    def _arguments(self) -> tuple:
        noise, windows = self.noise.copy(), self.windows
        noise[POLE] = np.tanh(noise[POLE])
        record = windows.buffer, windows.readings, windows.scored
        return self._system, self.weights, noise, self.saturation, record


@lru_cache(maxsize=64)
def _sparse(form: Form) -> Mask:
    return np.array([not _is_offset(term, form) for term in form.terms], dtype=bool)


def _is_offset(part: Part, form: Form) -> bool:
    """Whether a number only moves something: a constant, or a piece's shift or stretch."""
    if isinstance(part, Piece):
        return part.shape == LEVEL or part.role != GAIN
    return part.column == form.shape[1] - 1
