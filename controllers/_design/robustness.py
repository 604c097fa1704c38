"""Which plants a finished design holds: its whole loop, filter included, at the reference."""

import numpy as np
from numpy.typing import NDArray

from controllers._design import numbers
from controllers._design.blueprint import Blueprint, aim_of
from controllers._design.draws import Plants, changed, own_plant
from controllers._design.noise import kalman, noises_of
from controllers._design.point import Point
from controllers._design.simulation import Bench, Law
from controllers._problem.model import Array

FACTORS = np.geomspace(1, 20, 32)  # on the gain, that are tried either way
LAGS = np.geomspace(0.01, 10, 32)  # in response times


def holds(blueprint: Blueprint, point: Point, plants: Plants) -> NDArray[np.bool_]:
    """Whether each plant's loop is stable, both while all is quiet and under an alarm."""
    bench, laws = _loops(blueprint, point, plants)
    return np.all([bench.radii(law) < 1 + 1e-9 for law in laws], axis=0)


def peak_sensitivity(blueprint: Blueprint, point: Point) -> float:
    """On the model, and the higher of the two."""
    bench, laws = _loops(blueprint, point, own_plant(point))
    return max(bench.peak_sensitivities(law).item() for law in laws)


def _loops(blueprint: Blueprint, point: Point, plants: Plants) -> tuple[Bench, list[Law]]:
    model, settings, tuning = blueprint.model, blueprint.settings, blueprint.tuning
    layout, paces, p = point.layout, tuning.paces, len(point.layout.outputs)
    noises = noises_of(model, layout.variables)
    gain = point.regulator(numbers.roots(model, settings, layout)).gain
    target = point.target_map(aim_of(model, settings), paces.leak)
    laws = [Law(gain, target, np.eye(len(layout.lags) + p, p))]
    if settings.estimator:
        laws = [
            Law(gain, target, kalman(point, noises, paces.alarmed).gain),
            Law(gain, target, kalman(point, noises.quiet, paces.quiet).gain, paces.smoothing),
        ]
    return Bench(point, plants, noises, tuning.response), laws


def gain_margin(blueprint: Blueprint, point: Point) -> tuple[float, float]:
    """The least and the largest factor on all inputs' effects up to which the loop is stable."""
    low, high = (_reach(blueprint, point, factors, 0 * LAGS) for factors in (1 / FACTORS, FACTORS))
    return (1 / FACTORS[low - 1], FACTORS[high - 1]) if low else (1.0, 1.0)


def lag_margin(blueprint: Blueprint, point: Point) -> float:
    """The longest first-order lag before the sensors, in samples, that it is stable with."""
    lags = blueprint.tuning.response * LAGS
    count = _reach(blueprint, point, np.ones(len(lags)), lags)
    return lags[count - 1] if count else 0.0


def _reach(blueprint: Blueprint, point: Point, gains: Array, lags: Array) -> int:
    """How many of these changes to the model are held, before the first that is not."""
    model = Plants(own_plant(point).equations.repeat(len(lags), axis=0), lags)
    plants = changed(model, point, np.outer(gains, np.ones(point.b.shape[1])), lags)
    return int(holds(blueprint, point, plants).cumprod().sum())
