"""Plants that are hard in different ways. Time is in samples, and all rest at zero.

``rates(x, u, load)`` gives the state's rate of change, and the outputs are the head of the state.
The entries may be arrays, so that many loops can be simulated at once.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Plant:
    """A plant, how it is logged, and how it is tested.

    Attributes
    ----------
    n_states, delay : the order, and the samples by which the actions and the load arrive late.
    pairs : for each action, the output that its PID reads and the sign of the gain.
    time : about how long the plant takes to answer. It sets the pace of the log and the test.
    bound, level : the size of the actions at most, and of the log's steps.
    references : the test's three, each with an entry for each output.
    load : the unmeasured step that ends the test.
    noise : of the readings, as a share of the outputs' spread.
    held : gain, integral and derivative time of a PID that holds the plant while it is logged.
        The steps are then those of its reference. It holds the first action, and any others step.
    has_weather : whether a measured input follows the actions.
    """

    rates: Callable[[Any, Any, Any], Sequence[Any]]
    n_states: int
    time: int
    bound: float
    level: float
    references: Sequence[Sequence[float]]
    load: float
    pairs: tuple[tuple[int, int], ...] = ((0, 1),)
    delay: int = 0
    noise: float = 0.02
    held: tuple[float, float, float] | None = None
    has_weather: bool = False


SUBSTEPS = 4  # Euler steps in a sample


def conveyor(x: Any, u: Any, load: Any) -> list[Any]:
    return [(x[1] - x[0]) / 8, (u[0] + load - x[1]) / 2]


def van_de_vusse(x: Any, u: Any, load: Any) -> list[Any]:
    """A reactor whose product first falls when the feed rises. mol/L, 1/h, samples of 10 s."""
    b, a, feed = 1.117 + x[0], 3 + x[1], 34.3 + u[0]
    return [(50 * a - (100 + feed) * b) / 360, (feed * (10 + load - a) - 50 * a - 10 * a**2) / 360]


def drum(x: Any, u: Any, load: Any) -> list[Any]:
    """A boiler's level, which integrates the feed water, and shrinks at first when it is cold."""
    shrink = (u[0] - x[1]) / 5
    return [0.03 * (u[0] - load) - 0.2 * shrink, shrink]


def column(x: Any, u: Any, load: Any) -> list[Any]:
    """A distillation column with a condition number of 18."""
    top, bottom = 0.9 * u[0] - 0.75 * u[1] + 0.4 * load, 1.05 * u[0] - 1.1 * u[1] + 0.6 * load
    return [(top - x[0]) / 25, (bottom - x[1]) / 25]


def two_valves(x: Any, u: Any, load: Any) -> list[Any]:
    """A quick, weak valve and a slow, strong one act on one output."""
    return [(0.4 * u[0] + x[1] + load - x[0]) / 6, (u[1] - x[1]) / 15]


def two_rooms(x: Any, u: Any, load: Any) -> list[Any]:
    """One heater for two rooms."""
    return [(u[0] + load - x[0] + (x[1] - x[0])) / 24, (x[0] - x[1]) / 10]


def pendulum(x: Any, u: Any, load: Any) -> list[Any]:
    """Upright, with a torque at its pivot."""
    return [x[1], 0.01 * (np.sin(x[0]) + u[0] + load) - 0.02 * x[1]]


def drive(x: Any, u: Any, load: Any) -> list[Any]:
    """The speed of a load behind an elastic shaft."""
    return [0.15 * x[1] - 0.04 * (x[0] + load), 0.4 * (x[2] - x[0]), 0.1 * (u[0] - x[2]) - x[1] / 4]


def crossed_tanks(x: Any, u: Any, load: Any) -> list[Any]:
    """Four tanks, where most of each pump's flow takes the long way to the other's tank."""
    out = [2 * np.sqrt(np.maximum(1 + x[i], 0)) - 2 for i in range(4)]
    return [
        (0.4 * u[0] + out[2] - out[0] - load) / 10,
        (0.35 * u[1] + out[3] - out[1]) / 14,
        (0.65 * u[1] - out[2]) / 7,
        (0.6 * u[0] - out[3]) / 9,
    ]


def exchanger(x: Any, u: Any, load: Any) -> list[Any]:
    """An equal-percentage steam valve heats a stream whose inlet temperature is measured."""
    return [(x[1] + 0.5 * u[1] - x[0]) / 10, (np.expm1(0.7 * u[0]) + load - x[1]) / 4]


def motor(x: Any, u: Any, load: Any) -> list[Any]:
    """A speed, with dry friction."""
    return [(u[0] - load - x[0] - 0.25 * np.tanh(20 * x[0])) / 12]


def backlash(x: Any, u: Any, load: Any) -> list[Any]:
    """A flow behind a valve whose stem has play."""
    slack = u[0] - x[1]
    return [(x[1] + load - x[0]) / 4, SUBSTEPS * (slack - np.clip(slack, -0.08, 0.08))]


def cone(x: Any, u: Any, load: Any) -> list[Any]:
    """The level in a conical tank, which is nine times as quick low down as high up."""
    height = np.maximum(1 + x[0], 0.2)
    return [(1 + u[0] - load - np.sqrt(height)) / (25 * height**2)]


def oven(x: Any, u: Any, load: Any) -> list[Any]:
    """Slow, with a noisy thermocouple."""
    return [(x[1] + load - x[0]) / 60, (u[0] - x[1]) / 12]


def neutraliser(x: Any, u: Any, load: Any) -> list[Any]:
    """A probe reads the pH of a stirred tank. Near neutral the gain is eight times that outside."""
    return [(np.arcsinh(8 * x[1]) / 3 - x[0]) / 2, (u[0] + load - x[1]) / 10]


def overlap(x: Any, u: Any, load: Any) -> list[Any]:
    """A spool valve passes nothing until it has moved past its overlap."""
    return [(x[1] + load - x[0]) / 8, (u[0] - np.clip(u[0], -0.25, 0.25) - x[1]) / 3]


def boiler(x: Any, u: Any, load: Any) -> list[Any]:
    """Feed water, fuel and a steam valve act on a drum's level, its pressure and the power."""
    steam, shrink = (1 + 0.5 * u[2]) * (1 + 0.3 * x[1]) - 1, (u[0] - x[3]) / 5
    return [
        0.03 * (u[0] - steam) - 0.1 * shrink,
        (x[4] - steam - 0.15 * u[0] - 0.5 * x[1] - load) / 15,
        (steam - x[2]) / 5,
        shrink,
        (u[1] - x[4]) / 4,
    ]


def furnace(x: Any, u: Any, load: Any) -> list[Any]:
    """Three zones in a row, each with a slow element. The door is in the first."""
    zones = [x[0] - load, x[0], x[1], x[2], x[2]]
    gained = [x[3 + i] + 0.6 * (zones[i] + zones[i + 2] - 2 * x[i]) for i in range(3)]
    heating = [(gained[i] - x[i] * (1 + 0.1 * x[i])) / 22 for i in range(3)]
    return heating + [(u[i] - x[3 + i]) / 5 for i in range(3)]


STEPS = [[0.6], [-0.5], [0.1]]
DIAGONAL, CROSSED = ((0, 1), (1, 1)), ((1, 1), (0, 1))
PLANTS = {
    "long dead time": Plant(conveyor, 2, 35, 2, 1, STEPS, 0.4, delay=24),
    "inverse response": Plant(van_de_vusse, 2, 10, 30, 18, [[0.06], [-0.1], [0]], -0.6),
    "integrating, inverse": Plant(drum, 2, 24, 3, 1, STEPS, 0.3, held=(1.2, 80, 0)),
    "ill-conditioned": Plant(
        column, 2, 25, 4, 1, [[0.3, 0.3], [-0.1, -0.3], [0, 0.1]], 0.5, ((0, 1), (1, -1)), delay=1
    ),
    "more inputs than outputs": Plant(two_valves, 2, 16, 2, 1, STEPS, 0.5, ((0, 1), (0, 1))),
    "fewer inputs than outputs": Plant(
        two_rooms, 2, 25, 3, 1, [[0.5, 0.5], [-0.4, -0.4], [0, 0]], 0.5
    ),
    "unstable": Plant(pendulum, 2, 16, 3, 0.5, [[0.4], [-0.4], [0]], 0.3, held=(4, 40, 6)),
    "resonant": Plant(drive, 3, 16, 3, 1, [[0.4], [-0.4], [0]], 0.6),
    "non-minimum phase": Plant(
        crossed_tanks, 4, 25, 1.5, 0.5, [[0.2, 0.15], [-0.1, -0.2], [0, 0]], 0.1, CROSSED
    ),
    "curved valve": Plant(exchanger, 2, 16, 2, 1, STEPS, 0.3, delay=2, has_weather=True),
    "friction": Plant(motor, 1, 12, 2, 1, [[0.5], [-0.4], [0.2]], 0.3),
    "backlash": Plant(backlash, 2, 12, 2, 1, STEPS, 0.4, delay=2),
    "conical tank": Plant(cone, 1, 30, 1, 0.3, [[0.4], [-0.4], [0]], 0.15, delay=1),
    "slow and noisy": Plant(oven, 2, 50, 3, 1, [[0.5], [-0.4], [0]], 0.4, noise=0.1),
}
HIDDEN = {
    "pH": Plant(neutraliser, 2, 16, 2, 1, STEPS, 0.2, delay=1),
    "deadband": Plant(overlap, 2, 14, 2, 1, [[0.5], [-0.4], [0.1]], 0.3, delay=1),
    "friction": PLANTS["friction"],
}
"""Those whose nonlinearity no sensor sees, on which the families of models are compared."""

_THREE = (0, 1), (1, 1), (2, 1)
_ZONES = [[0.4, 0.4, 0.4], [-0.3, -0.1, 0.1], [0, 0.1, 0]]
_LOADS = [[0.3, 0.2, 0.2], [-0.3, 0.2, -0.2], [0, -0.2, 0]]
LARGE = {
    "furnace": Plant(furnace, 6, 24, 3, 1, _ZONES, 0.6, _THREE, delay=1),
    "furnace, one zone held": Plant(furnace, 6, 24, 3, 0.7, _ZONES, 0.6, _THREE, held=(2, 25, 0)),
    "boiler, level held": Plant(boiler, 5, 24, 3, 0.7, _LOADS, 0.3, _THREE, held=(1.5, 80, 0)),
}
"""With three inputs and outputs. In two of the logs, one output alone is under feedback."""

ALL = PLANTS | HIDDEN | LARGE
