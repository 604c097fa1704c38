"""Plants that the log allows: drawn from the posterior, and stressed for a margin."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import qmc

from controllers._design.operating_point import OperatingPoint
from controllers._problem.model import Array, PredictionModel

WIDEN = 1.5  # so that a few draws reach as far into the posterior's tails as hundreds would
# No log shows how the plant will change, nor the fast modes that its noise hides.
GAIN_MARGIN = 1.6  # factor on each input's effect, either way
LAG_MARGIN = 0.25, 0.03  # of a lag before the sensors: in samples, plus in response times
USUAL_SHARE = 0.4  # of those margins, within which all plants but three stay
_SETTLED, _RAMPING = 2**16, 2**11  # samples
_HALVINGS = 8


class LinearPlants(NamedTuple):
    """Linearised at one point, along the first axis.

    Attributes
    ----------
    equations : ndarray of shape (draws, lags, state + m)
        The next lags, from the state and the action.
    lags : ndarray of shape (draws,)
        The mean delay of a first-order lag before the sensors.
    """

    equations: Array
    lags: Array


def draw_parameters(
    point: OperatingPoint, model: PredictionModel, n_draws: int, seed: int
) -> Array:
    """In opposite pairs, so that a few draws are centred on the model.

    A draw that breaks a known range of a gain is moved towards the model until it does not.
    """
    n = len(model.covariance)
    variances, directions = np.linalg.eigh(model.covariance)
    root = directions * np.sqrt(variances.clip(0)) @ directions.T  # the one root with no free sign
    normal = np.random.default_rng(seed).standard_normal(((n_draws + 1) // 2, 1, n))
    errors = (normal * [[1], [-1]]).reshape(2 * len(normal), n)[:n_draws] @ root
    errors = np.pad(errors, [(0, 0), (0, len(model.parameters) - n)])
    for _ in range(_HALVINGS * (model.gains is not None)):
        if not (broken := _break_known_gains(point, model, model.parameters + errors)).any():
            break
        errors[broken] /= 2
    return model.parameters + errors


def _break_known_gains(point: OperatingPoint, model: PredictionModel, parameters: Array) -> Any:
    """Which draws have a gain outside its known range, and further out than the model's own."""
    assert model.gains is not None
    plants, p = _linearised(point, [model.parameters, *parameters]), len(model.output_names)
    time, inputs = _RAMPING if model.integrating else _SETTLED, [*point.layout.manipulated]
    gains, ramps = step_responses(plants, point, time), [*model.integrating]
    gains[:, ramps] -= step_responses(plants, point, time - 1)[:, ramps]
    low, high = (model.gains / model.scale[:p, None] * model.scale[p:])[..., np.subtract(inputs, p)]
    low, high = np.minimum(low, gains[0]) - 1e-6, np.maximum(high, gains[0]) + 1e-6
    overflowed = (gains[1:] == 0) & (gains[0] != 0)
    return np.any((gains[1:] < low) | (gains[1:] > high) | overflowed, axis=(1, 2))


def draw_plants(
    point: OperatingPoint, model: PredictionModel, n_draws: int, seed: int = 0
) -> LinearPlants:
    return _linearised(point, draw_parameters(point, model, n_draws, seed))


def _linearised(point: OperatingPoint, parameters: Iterable[Array]) -> LinearPlants:
    equations = [point.jacobian(drawn)[: len(point.layout.lags)] for drawn in parameters]
    return LinearPlants(np.array(equations), np.zeros(len(equations)))


def own_plant(point: OperatingPoint) -> LinearPlants:
    """The model itself."""
    return LinearPlants(np.hstack([point.a, point.b])[None, : len(point.layout.lags)], np.zeros(1))


def widened(model: PredictionModel) -> PredictionModel:
    return replace(model, covariance=WIDEN**2 * model.covariance)


def lag_margin(response: float) -> float:
    return LAG_MARGIN[0] + LAG_MARGIN[1] * response


def stressed(plants: LinearPlants, point: OperatingPoint, response: float) -> LinearPlants:
    """The plants with errors of gain and added lags. Three are at the corners of the margins.

    The bound on the peak sensitivity already pays for the margins. So the other plants stay near
    the model, or else speed would be given up for the margins twice. But a model with a slow zero
    knows its steady gain poorly, and its plants fill the margins.

    The strongest plants get the highest gains and the weakest the lowest, so that the worst cases
    are among them.
    """
    m = len(point.layout.manipulated)
    shares = qmc.Halton(m + 1, scramble=False).random(len(plants.lags))
    width = 1 if point.has_zero_near_rest(response) else USUAL_SHARE
    shares = width * shares / shares.max(axis=0)
    shares[:, :m] += (1 - width) / 2
    shares[-3:] = [[gain] * m + [lag] for gain, lag in ((0, 1), (1, 1), (1, 0))]  # the corners
    strengths = np.linalg.norm(step_responses(plants, point, round(response)), axis=(1, 2))
    ranks = strengths.round(9).argsort(kind="stable").argsort()
    shares = shares[shares[:, :m].mean(axis=1).argsort(kind="stable")][ranks]
    gains = GAIN_MARGIN ** (2 * shares[:, :m] - 1)
    return changed(plants, point, gains, shares[:, m] * lag_margin(response))


def changed(plants: LinearPlants, point: OperatingPoint, gains: Array, lags: Array) -> LinearPlants:
    """With a factor (draws, m) on each input, and these lags."""
    layout, equations = point.layout, plants.equations.copy()
    signals = [*(signal for signal, _ in layout.state[len(layout.lags) :]), *layout.manipulated]
    inputs = [layout.manipulated.index(signal) for signal in signals]
    equations[:, :, len(layout.lags) :] *= gains[:, None, inputs]
    return LinearPlants(equations, lags)


def step_responses(plants: LinearPlants, point: OperatingPoint, time: int) -> Array:
    """The outputs (draws, p, m) so long after a step of each input."""
    (n, m), count = point.b.shape, len(plants.lags)
    steps = np.tile(np.block([[point.a, point.b], [np.zeros((m, n)), np.eye(m)]]), (count, 1, 1))
    steps[:, : plants.equations.shape[1]] = plants.equations
    with np.errstate(all="ignore"):
        responses = np.linalg.matrix_power(steps, time)[:, : len(point.layout.outputs), n:]
    return np.nan_to_num(responses).clip(-1e100, 1e100)
