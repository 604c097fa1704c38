"""The plant's equations, the stage cost, and the compiled step built from them.

Everything that numba compiles is in this one file, because its cache notices changes to no other.
The callers allocate the results: allocating here would make the first start slower.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

from pemfc_gym._parameters import Parameters

Array = NDArray[np.float64]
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


def _compiled(**options: Any) -> Callable[[Any], Any]:
    """`njit`, with a cache on disk if any place for one can be written."""

    def decorate(function: Any) -> Any:
        with suppress(RuntimeError):
            return njit(cache=True, **options)(function)
        return njit(**options)(function)

    return decorate


@register_jitable
def stack_heat(outlet: Any, current: Any, cells: float) -> Any:
    """Heat released in the stack, kW, when the product water leaves as vapour."""
    density = current / 285.0
    thermal_voltage = 8.314462618 / (2 * 96485.33212) * outlet
    activation = np.log(np.fmax(density, 1.93e-5) / 1.93e-5) / 0.3419
    concentration = -1.4672 * np.log(1 - density / 1.12)
    voltage = (
        1.229
        - 0.00085 * (outlet - 298.15)
        - 0.0923 * density
        - thermal_voltage * (activation + concentration)
    )
    return cells * current * 1e-3 * (1.254 - voltage)


@register_jitable
def heat_transfer(air_flow: Any) -> Any:
    """The radiator's heat-transfer coefficient, kW/(m^2 K)."""
    return np.fmax(-1.4495 * air_flow * air_flow + 5.9045 * air_flow - 0.1147, 0.0)


@register_jitable
def _driving_difference(inlet: Any, tank: Any, ambient: Any) -> Any:
    """From the coolant to the air, K. The paper's is that of the tank.

    With next to no flow that would cool the radiator without end, so it fades once the coolant
    leaves with under a tenth of its difference from the air.
    """
    most = 10.0 * (inlet - ambient)
    return np.fmin(np.fmax(tank - ambient, np.fmin(most, 0.0)), np.fmax(most, 0.0))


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
    p = parameters
    inlet, tank, outlet = state[0], state[1], state[2]
    flow = inputs[0] / 60.0
    rejected = (
        p.radiator_area * heat_transfer(inputs[1]) * _driving_difference(inlet, tank, p.ambient)
    )
    released = stack_heat(outlet, inputs[2], p.cells)
    return (
        (flow * (tank - inlet) - rejected / p.heat_capacity) / p.radiator_mass,
        flow * (outlet - tank) / p.tank_mass,
        (flow * (inlet - outlet) + released / p.heat_capacity) / p.stack_mass,
    )


def count_substeps(dt: float, p: Parameters) -> int:
    """How many Runge-Kutta steps keep each within a tenth of the fastest time constant."""
    mixing = ACTION_MAX[0] / 60.0 / min(p.stack_mass, p.tank_mass, p.radiator_mass)
    cooling = p.radiator_area * heat_transfer(ACTION_MAX[1]) / (p.heat_capacity * p.radiator_mass)
    return math.ceil(dt * (mixing + cooling) / 0.1)


@register_jitable
def _moved(state: Triple, rates: Triple, dt: float) -> Triple:
    return state[0] + dt * rates[0], state[1] + dt * rates[1], state[2] + dt * rates[2]


@register_jitable
def _runge_kutta(state: Triple, inputs: Triple, p: Parameters, dt: float) -> Triple:
    k1 = derivatives(state, inputs, p)
    k2 = derivatives(_moved(state, k1, dt / 2), inputs, p)
    k3 = derivatives(_moved(state, k2, dt / 2), inputs, p)
    k4 = derivatives(_moved(state, k3, dt), inputs, p)
    return _moved(_moved(_moved(_moved(state, k1, dt / 6), k2, dt / 3), k3, dt / 3), k4, dt / 6)


@register_jitable
def _stage_cost(inlet: float, outlet: float, pump: float, fan: float) -> float:
    """Quadratic near the reference and below 1 everywhere; the flows are shares of their range."""
    tracking = ((inlet - REFERENCE[0]) ** 2 + (outlet - REFERENCE[1]) ** 2) / 50.0
    quadratic = tracking + (pump * pump + fan * fan) / 200.0
    return quadratic / (1.0 + quadratic)


# Free to reorder sums and to multiply by reciprocals, which takes a third off its time.
@_compiled(error_model="numpy", fastmath={"arcp", "contract", "reassoc"})
def advance(
    state: Array,
    steps: Any,
    actions: Array,
    currents: Array,
    plants: Any,
    dt: float,
    substeps: int,
    rewards: Array,
    overheated: NDArray[np.bool_],
    powers: Array,
) -> None:
    """Move n plants on by one sample, changing ``state`` (n, 3) and ``steps`` (n,) in place.

    ``plants`` has one record with the fields of `Parameters` for each. ``actions`` (n, 2) are
    clipped in place, and the ``rewards`` (n,), who ``overheated`` (n,) and the ``powers`` (2, n)
    of pump and fan are filled in. A plant at step -1 only arrives at its start, and gets none.
    """
    for i in range(len(state)):
        steps[i] += 1
        if steps[i] == 0:
            actions[i, 0] = actions[i, 1] = 0.0
            continue
        p = plants[i]
        coolant = min(max(actions[i, 0], ACTION_MIN[0]), ACTION_MAX[0])
        air = min(max(actions[i, 1], ACTION_MIN[1]), ACTION_MAX[1])
        x = state[i, 0], state[i, 1], state[i, 2]
        for _ in range(substeps):
            x = _runge_kutta(x, (coolant, air, currents[i]), p, dt / substeps)
        state[i, 0], state[i, 1], state[i, 2] = x

        pump, fan = coolant / ACTION_MAX[0], air / ACTION_MAX[1]
        actions[i, 0], actions[i, 1] = coolant, air
        powers[0, i], powers[1, i] = p.rated_pump_power * pump**3, p.rated_fan_power * fan**3
        overheated[i] = x[2] > OVERHEAT
        rewards[i] = -_stage_cost(x[0], x[2], pump, fan) - OVERHEAT_PENALTY * overheated[i]


@_compiled()
def observe(
    state: Array, rows: Any, noise: Array, std: float, currents: Array, observations: Array
) -> None:
    """Fill ``observations`` (n, 3 + preview), each plant at its own row of noise and load."""
    low, high = SENSOR_RANGE
    for i in range(len(state)):
        for sensor in range(2):
            reading = state[i, 2 * sensor] + std * noise[i, rows[i], sensor]
            # Written with comparisons so that a missing reading stays NaN.
            observations[i, sensor] = low if reading < low else high if reading > high else reading
        for ahead in range(observations.shape[1] - 2):
            observations[i, 2 + ahead] = currents[i, rows[i] + ahead]
