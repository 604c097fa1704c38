"""The plant's equations, the stage cost, and the compiled step built from them.

Everything that numba compiles is in this one file, because its cache notices changes to no other.
The callers allocate the results: allocating here would make the first start slower.
"""

import math
from collections import namedtuple
from contextlib import suppress
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

from pemfc_gym._parameters import Parameters

Array = NDArray[np.float64]
Integers = NDArray[np.int64]
Triple = tuple[Any, Any, Any]

REFERENCE = (336.15, 343.15)  # inlet and outlet, K
BAND = (333.15, 353.15)  # soft limits of both, K
ACTION_MIN = (0.0, 0.0)
ACTION_MAX = (60.0, 2.0)  # coolant in kg/min, air in kg/s
MAX_CURRENT = 300.0  # A; the polarisation curve ends at 319 A
SENSOR_RANGE = (200.0, 450.0)  # K
OVERHEAT = 363.15  # K
OVERHEAT_PENALTY = 20_000.0  # a step costs less than 1, so this outweighs as many steps

_DEFAULT = Parameters()
# Numba takes no dataclass.
_Parameters = namedtuple("_Parameters", [field.name for field in fields(Parameters)])  # type: ignore[misc]


def _compiled(function: Any) -> Any:
    """With a cache on disk if any place for one can be written.

    It has no ``fastmath``, which could round a plant differently in a batch than alone.
    """
    with suppress(RuntimeError):
        return njit(cache=True, error_model="numpy")(function)
    return njit(error_model="numpy")(function)


@register_jitable
def _polarisation(current: Any) -> tuple[Any, Any]:
    """A cell's voltage at 0 K, V, and its slope in V/K: it is linear in the temperature."""
    density = current / 285.0
    activation = np.log(np.fmax(density, 1.93e-5) / 1.93e-5) / 0.3419
    concentration = -1.4672 * np.log(1 - density / 1.12)
    thermal_voltage = 8.314462618 / (2 * 96485.33212)  # for each K
    return (
        1.229 + 0.00085 * 298.15 - 0.0923 * density,
        -0.00085 - thermal_voltage * (activation + concentration),
    )


@register_jitable
def heat_transfer(air_flow: Any) -> Any:
    """The radiator's heat-transfer coefficient, kW/(m^2 K)."""
    return np.fmax(-1.4495 * air_flow * air_flow + 5.9045 * air_flow - 0.1147, 0.0)


@register_jitable(fastmath={"nnan"})  # no temperature is NaN, which spares a test in each bound
def _driving_difference(inlet: Any, tank: Any, ambient: Any) -> Any:
    """From the coolant to the air, K. The paper's is that of the tank.

    With next to no flow that would cool the radiator without end, so it fades once the coolant
    leaves with under a tenth of its difference from the air.
    """
    most = 10.0 * (inlet - ambient)
    return np.fmin(np.fmax(tank - ambient, np.fmin(most, 0.0)), np.fmax(most, 0.0))


class _Balances(NamedTuple):
    """The coefficients of the three heat balances, which stay the same throughout a sample."""

    radiator_flow: Any  # 1/s: the share of its coolant that each part exchanges
    tank_flow: Any
    stack_flow: Any
    cooling: Any  # 1/s
    ambient: Any  # K
    heating: Any  # K/s, of a stack at 0 K
    heating_slope: Any  # 1/s


@register_jitable(forceinline=True)
def _balances(inputs: Any, polarisation: Any, area: Any, p: Any) -> _Balances:
    """The stack releases what its cells lack of 1.254 V, as the product water leaves as vapour.

    The parameters stand in brackets of their own, so that they are divided once for all plants.
    """
    flow, conductance = inputs[0] * (1 / 60), area * heat_transfer(inputs[1])
    heating_per_volt = inputs[2] * (1e-3 * p.cells / (p.heat_capacity * p.stack_mass))
    return _Balances(
        flow * (1 / p.radiator_mass),
        flow * (1 / p.tank_mass),
        flow * (1 / p.stack_mass),
        conductance * (1 / (p.heat_capacity * p.radiator_mass)),
        p.ambient,
        heating_per_volt * (1.254 - polarisation[0]),
        -heating_per_volt * polarisation[1],
    )


@register_jitable
def _rates(state: Any, b: _Balances) -> Triple:
    inlet, tank, outlet = state[0], state[1], state[2]
    return (
        b.radiator_flow * (tank - inlet) - b.cooling * _driving_difference(inlet, tank, b.ambient),
        b.tank_flow * (outlet - tank),
        b.stack_flow * (inlet - outlet) + b.heating + b.heating_slope * outlet,
    )


@register_jitable
def derivatives(state: Any, inputs: Any, parameters: Parameters = _DEFAULT) -> Triple:
    """The rates of change of inlet, tank and outlet temperature, in K/s.

    The entries may be numbers, NumPy arrays or CasADi symbols. Nothing is checked or clipped.

    Parameters
    ----------
    state : array-like of shape (3, ...)
        Inlet, tank and outlet temperature, K.
    inputs : array-like of shape (3, ...)
        Coolant flow in kg/min, air flow in kg/s and current in A.
    parameters : Parameters, default=Parameters()
        The plant.

    Returns
    -------
    tuple of length 3
        The rates, each shaped like an entry of ``state``.

    Examples
    --------
    >>> rates = derivatives([336.15, 343.15, 343.15], [33.89, 0.461, 160.0])
    >>> bool(np.abs(rates).max() < 1e-3)
    True
    """
    area = parameters.radiator_area
    return _rates(state, _balances(inputs, _polarisation(inputs[2]), area, parameters))


def count_substeps(dt: float, p: Parameters) -> int:
    """How many Runge-Kutta steps keep each within a tenth of the fastest time constant."""
    mixing = ACTION_MAX[0] / 60.0 / min(p.stack_mass, p.tank_mass, p.radiator_mass)
    cooling = p.radiator_area * heat_transfer(ACTION_MAX[1]) / (p.heat_capacity * p.radiator_mass)
    return math.ceil(dt * (mixing + cooling) / 0.1)


@register_jitable
def _moved(state: Triple, rates: Triple, dt: float) -> Triple:
    return state[0] + dt * rates[0], state[1] + dt * rates[1], state[2] + dt * rates[2]


@register_jitable(forceinline=True)
def _runge_kutta(state: Triple, b: _Balances, dt: float) -> Triple:
    k1 = _rates(state, b)
    k2 = _rates(_moved(state, k1, dt * 0.5), b)
    k3 = _rates(_moved(state, k2, dt * 0.5), b)
    k4 = _rates(_moved(state, k3, dt), b)
    slope = _moved(_moved(_moved(k1, k2, 2.0), k3, 2.0), k4, 1.0)
    return _moved(state, slope, dt * (1 / 6))


@register_jitable
def _stage_cost(inlet: float, outlet: float, pump: float, fan: float) -> float:
    """Quadratic near the reference and below 1 everywhere; the flows are shares of their range."""
    tracking = ((inlet - REFERENCE[0]) ** 2 + (outlet - REFERENCE[1]) ** 2) / 50.0
    quadratic = tracking + (pump * pump + fan * fan) / 200.0
    return quadratic / (1.0 + quadratic)


@_compiled
def advance(
    state: Array,
    steps: Integers,
    actions: Array,
    loads: Array,
    constants: tuple[float, ...],
    substeps: int,
    outcomes: Array,
) -> None:
    """Move n plants on by one sample, changing ``state`` (n, 3) and ``steps`` (n,) in place.

    ``actions`` (2 n,) are clipped in place, ``loads`` are as `observe` left them, and
    ``constants`` are dt, the fouling and the `Parameters`. The rows of ``outcomes`` (3, n) get the
    rewards, and the powers of pump and fan. A plant at step -1 only arrives at its start.
    """
    dt, fouling = constants[0], constants[1]
    p: Any = _Parameters(*constants[2:])
    # With flat arrays, and no branch or call, each of these loops takes several plants at a time.
    x, u = state.ravel(), actions
    for i in range(len(steps)):
        steps[i] += 1
        for j in range(2):
            clipped = min(max(u[2 * i + j], ACTION_MIN[j]), ACTION_MAX[j])
            u[2 * i + j] = clipped if steps[i] else 0.0

    for _ in range(substeps):
        for i in range(len(steps)):
            area = p.radiator_area / (1 + fouling * dt * max(steps[i] - 1, 0))
            inputs = u[2 * i], u[2 * i + 1], loads[0, i]
            b = _balances(inputs, (loads[1, i], loads[2, i]), area, p)
            x[3 * i], x[3 * i + 1], x[3 * i + 2] = _runge_kutta(
                (x[3 * i], x[3 * i + 1], x[3 * i + 2]), b, dt / substeps if steps[i] else 0.0
            )

    for i in range(len(steps)):
        pump, fan = u[2 * i] / ACTION_MAX[0], u[2 * i + 1] / ACTION_MAX[1]
        inlet, outlet = x[3 * i], x[3 * i + 2]
        cost = _stage_cost(inlet, outlet, pump, fan) + OVERHEAT_PENALTY * (outlet > OVERHEAT)
        outcomes[0, i] = -cost if steps[i] else 0.0
        outcomes[1, i], outcomes[2, i] = p.rated_pump_power * pump**3, p.rated_fan_power * fan**3


@_compiled
def observe(
    state: Array,
    rows: Integers,
    onward: int,
    noise: Array,
    std: float,
    currents: Array,
    loads: Array,
    observations: Array,
) -> None:
    """Fill ``observations`` (n, 3 + preview), each plant at its own row of noise and load.

    The ``rows`` first move ``onward``. The rows of ``loads`` (3, n) get the coming step's current
    and its `_polarisation`, whose logarithms are taken only when the current changes.
    """
    low, high = SENSOR_RANGE
    for i in range(len(state)):  # in a short loop, many plants can wait for memory at once
        rows[i] += onward
        row = np.uint64(rows[i])  # which spares the test for a negative index
        observations[i, 0], observations[i, 1] = noise[i, row, 0], noise[i, row, 1]
        observations[i, 2] = currents[i, row]

    for i in range(len(state)):
        for sensor in range(2):
            reading = state[i, 2 * sensor] + std * observations[i, sensor]
            # Written with comparisons so that a missing reading stays NaN.
            observations[i, sensor] = low if reading < low else high if reading > high else reading
        for ahead in range(1, observations.shape[1] - 2):
            observations[i, 2 + ahead] = currents[i, rows[i] + ahead]
        current = observations[i, 2]
        if current != loads[0, i]:
            loads[0, i] = current
            loads[1, i], loads[2, i] = _polarisation(current)
