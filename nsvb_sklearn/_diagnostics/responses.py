"""Step responses with their spread, and the table of their gains and times."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from nsvb_sklearn._arrays import Array, widen
from nsvb_sklearn._data.knowledge import Knowledge
from nsvb_sklearn._diagnostics import characteristics
from nsvb_sklearn._models.interface import StateModel, changed
from nsvb_sklearn._models.model import Model
from nsvb_sklearn._models.operating_point import find_steady_state

_LONGEST = 50_000
_SLOWEST = 1 - 10 / _LONGEST
"""A mode beyond this radius does not settle."""

_SMALL, _NUDGE = 1e-2, 1e-4
_BEYOND = 0.5
"""A default step may take an output this share of its training range beyond that range."""


@dataclass(frozen=True, eq=False)
class StepResponse:
    """The result of ``step_response``, for ``n`` samples, ``p`` outputs and ``q`` inputs.

    Attributes
    ----------
    time : ndarray of shape (n,)
        Since the step. All times are in seconds or, without a ``sample_time``, in samples.
    mean, std : ndarray of shape (n, p, q)
        The change of each output per unit of each input's step, and its standard deviation.
    table : DataFrame with a row for each output and input
        ``gain`` in the output's unit per unit of the input, ``dead_time`` where the tangent at the
        steepest rise meets zero, ``settling_time`` to within 2%, and ``time_constant`` from the
        dead time to 63% of the gain. A pair that integrates has a ``slope``, which is its gain per
        unit of time, and its time constant is how far its ramp lags behind the dead time. Each has
        a standard deviation, as in ``gain_std``. A pair that never settles has NaN for the gain and
        the settling time, and so have the times where an input has no effect.
    u, size : ndarray of shape (q,)
        The middle and the size of each input's step.
    settles : bool
        Whether the whole model does, near its training range.
    sample_time : float or None
    """

    time: Array
    mean: Array
    std: Array
    table: pd.DataFrame
    u: Array
    size: Array
    settles: bool
    sample_time: float | None


class _Step(NamedTuple):
    """The scaled inputs before and after, and the state to start from."""

    before: Array
    after: Array
    state: Array


def step_response(
    model: Model, u: Array | None, size: Array | None, n: int | None, sample_time: float | None
) -> StepResponse:
    """``u`` and ``size`` are in physical units, and None stands for the default."""
    return with_errors(model, u, size, n, sample_time)[0]


def with_errors(
    model: Model, u: Array | None, size: Array | None, n: int | None, sample_time: float | None
) -> tuple[StepResponse, list[Array]]:
    """Also each input's scaled errors (rows, p, k), for the same ``k`` standard normals."""
    dynamics, p = model.dynamics, model.signals.n_outputs
    center, scale = dynamics.center[p:], dynamics.scale[p:]
    middle = 0 * center if u is None else (u - center) / scale
    sizes = [None] * len(middle) if size is None else list(size / scale)
    found = [_resting_step(dynamics, middle, *each) for each in enumerate(sizes)]
    steps = [step for step in found if step is not None]
    if settles := len(steps) == len(found):
        whole = patient = max(_length(dynamics, step) for step in steps)
    else:
        state = dynamics.resting(np.r_[np.zeros(p), middle])
        steps = [_Step(middle, middle + _SMALL * unit, state) for unit in np.eye(len(middle))]
        whole, patient = _short_and_long_while(dynamics, state, middle)

    each = [
        _response_and_errors(dynamics, step, max(patient, n or 0), whole * settles)
        for step in steps
    ]
    units, step_time = dynamics.scale[:p, None] / scale, sample_time or 1.0
    mean = np.stack([response for response, _ in each], axis=-1) * units
    std = np.stack([np.linalg.norm(errors, axis=-1) for _, errors in each], axis=-1) * units
    rows = [
        characteristics.of_settled(r[:, j], errors[:, j])
        if settles
        else characteristics.of_unsettled_model(r[:patient, j], errors[:patient, j], whole)
        for j in range(p)
        for r, errors in each
    ]
    index = pd.MultiIndex.from_product(
        [model.signals.outputs, model.signals.inputs], names=["output", "input"]
    )
    columns = [name + end for name in characteristics.NAMES for end in ("", "_std")]
    table = pd.DataFrame(rows, index, columns, dtype=float)
    if n is None:
        n = round(max(1.3 * table["settling_time"].fillna(0).max(), 10)) if settles else whole
    table[["gain", "gain_std"]] *= units.reshape(-1, 1)
    table[["slope", "slope_std"]] *= units.reshape(-1, 1) / step_time
    _cap_bars(table, model.knowledge, step_time)
    table[[name for name in columns if "time" in name]] *= step_time
    low, high = (np.diag([step[k] for step in steps]) * scale + center for k in (0, 1))
    time = step_time * np.arange(len(mean[:n]), dtype=np.float64)
    rest = table, (low + high) / 2, high - low, settles, sample_time
    return StepResponse(time, mean[:n], std[:n], *rest), [errors[:n] for _, errors in each]


def mean_response(dynamics: StateModel, middle: Array, size: float, n: int) -> Array:
    """Of shape (n, p, q), to each input's step across the ``middle``. All is scaled."""
    found = []
    for i, half in enumerate(size / 2 * np.eye(len(middle))):
        state = dynamics.resting(np.r_[np.zeros(dynamics.n_outputs), middle])
        step = _resting_step(dynamics, middle, i, size) or _Step(
            middle - half, middle + half, state
        )
        found.append(_respond(dynamics, step, n, 0))
    return np.stack(found, axis=-1)


def _cap_bars(table: pd.DataFrame, knowledge: Knowledge, step_time: float) -> None:
    """No 95% bar need reach beyond the further end of a range that is known."""
    for name, ends in [("gain", knowledge.gains), ("slope", knowledge.gains / step_time)]:
        furthest = np.abs(ends.reshape(2, -1) - table[name].to_numpy()).max(axis=0)
        table[f"{name}_std"] = np.minimum(table[f"{name}_std"], furthest / 1.96)


def _resting_step(dynamics: StateModel, middle: Array, i: int, size: float | None) -> _Step | None:
    """A step of input ``i`` between two stable states of rest, if there is one.

    A default step is made smaller if it would end at an output's limit, which would cut its gain.
    """
    p, saturating = dynamics.n_outputs, None
    low, high = widen(dynamics.seen[:, :p], _BEYOND)
    for half in [size / 2] if size else 0.5 ** np.arange(6):
        before, after = middle.copy(), middle.copy()
        before[i], after[i] = middle[i] - half, middle[i] + half
        if not size:
            seen = dynamics.seen[:, p + i]
            if np.ptp(ends := np.clip([before[i], after[i]], *seen)):
                before[i], after[i] = ends
        rests = [_stable_rest(dynamics, inputs) for inputs in (before, after)]
        if rests[0] is None or rests[1] is None:
            continue
        outputs = np.array([rests[0][:p], rests[1][:p]])
        if size or np.all((low <= outputs) & (outputs <= high)):
            step = _Step(before, after, rests[0])
            if np.all((dynamics.sensor[0] < outputs) & (outputs < dynamics.sensor[1])):
                return step
            saturating = saturating or step
    return saturating


def _stable_rest(dynamics: StateModel, inputs: Array) -> Array | None:
    state = find_steady_state(dynamics, inputs)
    stable = state is not None and _radius(dynamics, state, inputs) < _SLOWEST
    return state if stable else None


def _radius(dynamics: StateModel, state: Array, inputs: Array) -> float:
    return float(np.abs(np.linalg.eigvals(dynamics.linearize(state, inputs).A)).max(initial=0))


def _length(dynamics: StateModel, step: _Step) -> int:
    """Samples after which nothing of the response is left to come."""
    response = _respond(dynamics, step, _LONGEST, 0)
    return int(min(3 * characteristics.settling_times(response).max() + 10, _LONGEST))


def _short_and_long_while(dynamics: StateModel, state: Array, inputs: Array) -> tuple[int, int]:
    """For a model that never settles: until its quick modes have, and until all but the slowest.

    Both end early if it grows.
    """
    radii = np.sort(np.abs(np.linalg.eigvals(dynamics.linearize(state, inputs).A)))
    growing = 2 / np.log(max(radii[-1], 1.001))
    quick, slow = (
        -8 / np.log(modes[modes < edge].max(initial=0.5))
        for modes, edge in [(radii, 0.99), (radii[:-1], _SLOWEST)]
    )
    whiles = [min(quick, 500), max(quick, slow, characteristics.GROWTH_SAMPLES)]
    short, long = (dynamics.lead + round(max(min(each, growing), 10)) for each in whiles)
    return short, long


def _respond(dynamics: StateModel, step: _Step, n: int, rest: int) -> Array:
    """The scaled outputs (n, p) per unit of a step, less those of a run without it."""
    p, lead = dynamics.n_outputs, dynamics.lead
    rows = np.tile(np.r_[step.state[:p], step.before], (lead + rest + n, 1))
    still = dynamics.run(step.state, rows.copy(), lead)
    rows[lead + rest :, p:] = step.after
    moved = dynamics.run(step.state, rows, lead)
    response, reached = np.full((rest + n, p), np.nan), min(len(still), len(moved))
    response[:reached] = moved[:reached] - still[:reached]
    return response[rest:] / np.sum(step.after - step.before)


def _response_and_errors(
    dynamics: StateModel, step: _Step, n: int, rest: int
) -> tuple[Array, Array]:
    """The response (n, p), and its errors (n, p, k) for ``k`` independent standard normals.

    Those are the weights' errors, to first order, and the misfit as a share of the response.
    """
    response = _respond(dynamics, step, n, rest)
    variances, directions = np.linalg.eigh(dynamics.covariance)
    errors = [response * dynamics.misfit_std]
    for change in (directions * np.sqrt(variances.clip(0))).T:
        nudged = changed(dynamics, weights=dynamics.weights + _NUDGE * change)
        errors.append((_respond(nudged, step, n, rest) - response) / _NUDGE)
    return response, np.stack(errors, axis=-1)
