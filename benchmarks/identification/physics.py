"""Plants from physics, none of which lies in a model class of ours.

Inputs run from 0 to 1, and time counts in a plant's main time constant. ``load`` is a disturbance
that nobody logs, in the units of the first input.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil

import numpy as np

from benchmarks.identification.cases import Array

_LONGEST_STEP = 0.01


@dataclass(frozen=True)
class Physics:
    """``dx/dt = rates(x, u, load)`` and ``y = read(x, u)``, with ``u`` after a ``dead_time``.

    The last ``n_weather`` inputs are measured, and nobody moves them. A plant that does not
    settle is at rest where its input is at ``balance``.
    """

    n_states: int
    rates: Callable[[Array, Array, float], Array]
    read: Callable[[Array, Array], Array]
    n_inputs: int = 1
    n_weather: int = 0
    dead_time: float = 0.0
    balance: float | None = None

    def advance(self, x: Array, u: Array, load: float, time: float) -> Array:
        n_steps = ceil(time / _LONGEST_STEP)
        for _ in range(n_steps):
            x = x + time / n_steps * self.rates(x, u, load)
        return x

    def rest(self, u: Array) -> Array:
        return self.advance(np.zeros(self.n_states), u, 0.0, 30.0 * (self.balance is None))


def board(rng: np.random.Generator) -> Physics:
    """Two heaters that warm each other and radiate, each with a sensor that lags."""
    power, coupling = np.array([1, rng.uniform(0.5, 1)]), rng.uniform(0.05, 0.4)
    radiation, sensor = rng.uniform(0.02, 0.15), rng.uniform(0.05, 0.25)

    def rates(x: Array, u: Array, load: float) -> Array:
        heat = x[:2]
        lost = heat + radiation * ((1 + heat / 4) ** 4 - 1) + coupling * (heat - heat[::-1])
        return np.concatenate([power * u + load - lost, (heat - x[2:]) / sensor])

    return Physics(4, rates, lambda x, _: x[2:], n_inputs=2)


def oven(rng: np.random.Generator) -> Physics:
    """An element, a chamber that radiates, and a heavy wall."""
    element, radiation = rng.uniform(0.05, 0.4), rng.uniform(0, 0.2)
    wall, share = rng.uniform(2, 6), rng.uniform(0, 0.5)

    def rates(x: Array, u: Array, load: float) -> Array:
        lost = x[1] + radiation * ((1 + x[1] / 2) ** 4 - 1) + share * (x[1] - x[2])
        return np.array([(u[0] - x[0]) / element, x[0] + load - lost, (x[1] - x[2]) / wall])

    return Physics(3, rates, lambda x, _: x[1:2], dead_time=rng.uniform(0, 0.1))


def rod(rng: np.random.Generator) -> Physics:
    """Heat that diffuses along a rod from one end, to a sensor somewhere on it."""
    n, place = 8, rng.integers(5)
    flows = rng.uniform(4, 16) * (np.eye(n, k=1) + np.eye(n, k=-1))
    matrix = flows - np.diag(flows.sum(axis=1) + 1)

    def rates(x: Array, u: Array, load: float) -> Array:
        return matrix @ x + load + n * u[0] * (np.arange(n) == 0)

    return Physics(n, rates, lambda x, _: x[place : place + 1])


def tanks(rng: np.random.Generator) -> Physics:
    """A curved valve fills a tank that drains into another. One level is read, or both."""
    bend, upper = rng.uniform(0.7, 1.6), rng.uniform(0.1, 1)
    read = [[1], [1], [0, 1]][rng.integers(3)]

    def rates(x: Array, u: Array, load: float) -> Array:
        out = np.sqrt(np.maximum(x, 0))
        return np.array([(0.2 + 0.8 * u[0] ** bend + load - out[0]) / upper, out[0] - out[1]])

    return Physics(2, rates, lambda x, _: x[read])


def motor(rng: np.random.Generator) -> Physics:
    """A winding, dry friction and a fan."""
    winding, friction, fan = rng.uniform(0.02, 0.3), rng.uniform(0, 0.15), rng.uniform(0, 0.5)

    def rates(x: Array, u: Array, load: float) -> Array:
        drag = 0.3 * x[1] + friction * np.tanh(50 * x[1]) + fan * x[1] * abs(x[1])
        return np.array([(u[0] - 0.7 * x[1] - x[0]) / winding, x[0] + load - drag])

    return Physics(2, rates, lambda x, _: x[1:])


def cell(rng: np.random.Generator) -> Physics:
    """A voltage that drops with the current at once, and then by diffusion."""
    times, drops = np.array([0.05, 0.3, 1, 8]), rng.uniform(0, 0.4, 4)
    resistance, activation = rng.uniform(0.2, 1), rng.uniform(0, 0.15)

    def read(x: Array, u: Array) -> Array:
        return -resistance * u - activation * np.arcsinh(5 * u) - drops @ x

    return Physics(4, lambda x, u, load: (u[0] + load - x) / times, read)


def house(rng: np.random.Generator) -> Physics:
    """A radiator, the air and the walls, under the outdoor temperature."""
    radiator, air, wall = rng.uniform(0.03, 0.15), rng.uniform(0.3, 1), rng.uniform(2, 6)

    def rates(x: Array, u: Array, load: float) -> Array:
        gained = x[0] + 3 * load + 0.5 * (u[1] - x[1]) + (x[2] - x[1])
        return np.array(
            [(u[0] - x[0]) / radiator, gained / air, (x[1] - x[2] + 0.5 * (u[1] - x[2])) / wall]
        )

    return Physics(3, rates, lambda x, _: x[1:2], n_inputs=2, n_weather=1)


def drum(rng: np.random.Generator) -> Physics:
    """A level that integrates the flow of a slow pump, and may first go the wrong way."""
    pump, shrink, bend = rng.uniform(0.05, 0.4), rng.choice([0, 0.2]), rng.uniform(-0.3, 0.3)

    def rates(x: Array, u: Array, load: float) -> Array:
        flow = (u[0] - 0.5) * (1 + bend * (u[0] - 0.5))
        return np.array([(flow - x[0]) / pump, x[0] + load])

    return Physics(2, rates, lambda x, _: x[1:] - shrink * x[0], balance=0.5)


def arm(rng: np.random.Generator) -> Physics:
    """A pendulum that a propeller lifts."""
    rate, damping, spin = rng.uniform(3, 6), rng.uniform(0.15, 0.7), rng.uniform(0.03, 0.15)

    def rates(x: Array, u: Array, load: float) -> Array:
        torque = 0.4 * x[0] * (1 + x[0]) + load - np.sin(x[1]) - 2 * damping * x[2]
        return np.array([(u[0] - x[0]) / spin, rate * x[2], rate * torque])

    return Physics(3, rates, lambda x, _: x[1:2])


def exchanger(rng: np.random.Generator) -> Physics:
    """Steam heats a flow in a pipe. The flow sets both the gain and the speed."""
    n, transfer = 5, rng.uniform(0.5, 2)

    def rates(x: Array, u: Array, load: float) -> Array:
        carried = n * (0.6 + 0.8 * u[1]) * (np.append(load, x[:-1]) - x)
        return carried + transfer * (u[0] - x)

    return Physics(n, rates, lambda x, _: x[-1:], n_inputs=2, dead_time=rng.uniform(0, 0.6))


PLANTS = (board, oven, rod, tanks, motor, cell, house, drum, arm, exchanger)
