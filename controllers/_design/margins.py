"""Which plants a finished design holds: its whole loop, filter included, at the reference."""

import numpy as np
from numpy.typing import NDArray

from controllers._design import scaling
from controllers._design.design import Design, target_cost_of
from controllers._design.draws import LinearPlants, changed, own_plant
from controllers._design.kalman import kalman, noises_of
from controllers._design.operating_point import OperatingPoint
from controllers._design.simulation import ControlLaw, LoopSimulator
from controllers._problem.model import Array

FACTORS = np.geomspace(1, 20, 32)  # on the gain, that are tried either way
LAGS = np.geomspace(0.01, 10, 32)  # in response times


def is_stable(design: Design, point: OperatingPoint, plants: LinearPlants) -> NDArray[np.bool_]:
    """Whether each plant's loop is stable, with both the slow filter and the fast one."""
    simulator, laws = _loops(design, point, plants)
    return np.all([simulator.radii(law) < 1 + 1e-9 for law in laws], axis=0)


def peak_sensitivity(design: Design, point: OperatingPoint) -> float:
    """On the model, and the higher of the two."""
    simulator, laws = _loops(design, point, own_plant(point))
    return max(simulator.peak_sensitivities(law).item() for law in laws)


def _loops(
    design: Design, point: OperatingPoint, plants: LinearPlants
) -> tuple[LoopSimulator, list[ControlLaw]]:
    model, settings, tuning = design.model, design.settings, design.tuning
    layout, estimation, p = point.layout, tuning.estimation, len(point.layout.outputs)
    noises = noises_of(model, layout.variables)
    gain = point.regulator(scaling.roots(model, settings, layout)).gain
    target = point.target_map(target_cost_of(model, settings), estimation.lookahead_rate)
    laws = [ControlLaw(gain, target, np.eye(len(layout.lags) + p, p))]
    if settings.estimator:
        fast = kalman(point, noises, estimation.fast).gain
        slow = kalman(point, noises.at_rest, estimation.slow).gain
        laws = [
            ControlLaw(gain, target, fast),
            ControlLaw(gain, target, slow, estimation.smoothing),
        ]
    return LoopSimulator(point, plants, noises, tuning.response), laws


def gain_margin(design: Design, point: OperatingPoint) -> tuple[float, float]:
    """The least and the largest factor on all inputs' effects up to which the loop is stable."""
    low, high = (_reach(design, point, factors, 0 * LAGS) for factors in (1 / FACTORS, FACTORS))
    return (1 / FACTORS[low - 1], FACTORS[high - 1]) if low else (1.0, 1.0)


def lag_margin(design: Design, point: OperatingPoint) -> float:
    """The longest first-order lag before the sensors, in samples, that it is stable with."""
    lags = design.tuning.response * LAGS
    count = _reach(design, point, np.ones(len(lags)), lags)
    return lags[count - 1] if count else 0.0


def _reach(design: Design, point: OperatingPoint, gains: Array, lags: Array) -> int:
    """How many of these changes to the model are held, before the first that is not."""
    model = LinearPlants(own_plant(point).equations.repeat(len(lags), axis=0), lags)
    plants = changed(model, point, np.outer(gains, np.ones(point.b.shape[1])), lags)
    return int(is_stable(design, point, plants).cumprod().sum())
