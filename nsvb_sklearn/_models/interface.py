"""The one interface between a family of models and all that uses a model.

In scaled signals, ``(physical - center) / scale``, every model has the form::

    x[k] = f(x[k-1], u[k], u[k-1], ..., weights) + process_gain @ process noise
    d[k] = disturbance_pole * d[k-1] + white noise
    reading[k] = clip(x[k][:p] + d[k] + measurement noise, sensor)

The state ``x`` begins with the ``p`` outputs, and each has a process noise. A family
supplies ``f``. The filter, the bands, the validation and the steady state are written once.
"""

from dataclasses import replace
from typing import Any, NamedTuple, Protocol, Self, TypeVar

from nsvb_sklearn._arrays import Array


class State(NamedTuple):
    """What is known after a row.

    Attributes
    ----------
    rows : ndarray of shape (n_init, s)
        The latest rows of signals, for their inputs.
    mean : ndarray of shape (n_states + p,)
        The state ``x``, and then the disturbance ``d``.
    covariance : ndarray
        Of ``mean``. Where it is larger, the weights follow.
    """

    rows: Array
    mean: Array
    covariance: Array


class StateSpace(NamedTuple):
    """``x[k+1] = A x[k] + B u[k]`` and ``y[k] = C x[k] + D u[k]``, in deviations from a point."""

    A: Array
    B: Array
    C: Array
    D: Array


class StateModel(Protocol):
    """A frozen dataclass with these attributes, which `Dynamics` describes."""

    @property
    def weights(self) -> Array: ...
    @property
    def covariance(self) -> Array: ...
    @property
    def center(self) -> Array: ...
    @property
    def scale(self) -> Array: ...
    @property
    def seen(self) -> Array: ...
    @property
    def sensor(self) -> Array: ...
    @property
    def measurement_std(self) -> Array: ...
    @property
    def process_std(self) -> Array: ...
    @property
    def disturbance_std(self) -> Array: ...
    @property
    def disturbance_pole(self) -> Array: ...
    @property
    def misfit_std(self) -> Array: ...
    @property
    def n_outputs(self) -> int: ...
    @property
    def n_states(self) -> int: ...
    @property
    def process_gain(self) -> Array: ...

    @property
    def lead(self) -> int:
        """How many earlier rows a step may read, and at least one."""

    @property
    def system(self) -> Any:
        """The named tuple for which the family has overloaded `advance`."""

    def run(self, state: Array, rows: Array, first: int) -> Array:
        """The outputs (rows, p) from row ``first`` on, or fewer of them if the run diverges.

        They may be written into the ``rows``.
        """

    def resting(self, point: Array) -> Array:
        """The state in which the signals have stood at a point."""

    def linearize(self, state: Array, inputs: Array) -> StateSpace:
        """The linear model about a state that has stood still under these inputs."""

    def covering(self, seen: Array) -> Self:
        """The model with a wider training range."""


DynamicsT = TypeVar("DynamicsT", bound=StateModel)


def changed(model: DynamicsT, **attributes: Array) -> DynamicsT:
    return replace(model, **attributes)  # type: ignore[type-var]


class StatePrior(Protocol):
    """What a family knows of the state before a run begins."""

    @property
    def n_rows(self) -> int: ...

    def about(self, dynamics: StateModel, rows: Array) -> "StatePrior":
        """The prior for a run that begins with these rows, of which there are enough."""

    def condition(self, dynamics: StateModel, rows: Array) -> State:
        """The state after the first ``n_rows`` rows of a run."""


def advance(
    system: Any, weights: Array, rows: Array, k: int, state: Array, jacobian: Array
) -> bool:
    """``f``, for compiled code alone: move ``state`` on to row ``k``, in place.

    It may overwrite the outputs in ``rows``. Unless ``jacobian`` is empty, its first ``n_states``
    rows get the derivatives by the old state, and those by the weights in any columns beyond
    ``len(state)``. Returns whether the run has diverged.
    """
    raise TypeError("advance is called from compiled code, where each family overloads it.")
