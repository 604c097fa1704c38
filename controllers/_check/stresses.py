"""What no log shows: a plant that has changed, and sensors and actuators that fail.

Each stress comes between the controller and a drawn plant, at a step of the reference. The loop
must hold within the margins that it was tuned for. Beyond them, it must hold or name a fault.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np
import pandas as pd

from controllers._check.episode import Controller, Episode, ErrorMeasure, Extras, run_stretches
from controllers._check.plant import SimulatedPlant
from controllers._check.scenario import LOST, STEP, Stretch, lay_out_stretches, length_of_stretch
from controllers._design.design import Design
from controllers._design.draws import GAIN_MARGIN, lag_margin
from controllers._design.operating_point import OperatingPoint
from controllers._problem.health import Health, HealthCode
from controllers._problem.model import Array

HIGH_GAIN = 3.0
ERROR_VALUE = 300.0  # scales


@dataclass(frozen=True)
class Stress:
    """``sensor`` and ``actuator`` number those that fail. One with no ``value`` stays as it was."""

    name: str
    within_margins: bool = False
    gain: float = 1.0
    lag: float = 0.0
    dead_time: int = 0
    sensor: int | None = None
    actuator: int | None = None
    value: float | None = None


def try_stresses(
    design: Design,
    point: OperatingPoint,
    fresh: Callable[[], Controller],
    drawn: Sequence[Array],
    seed: int,
) -> pd.DataFrame:
    """Every plant meets those within the margins, and the plants take turns at the others."""
    model, length = design.model, length_of_stretch(design)
    start, *later = (replace(each, noisy=True) for each in lay_out_stretches(design, point))
    steps = {each.stepped: each for each in reversed(later) if each.stepped is not None}
    rng, turns, rows = np.random.default_rng(seed), cycle(range(len(drawn))), {}
    measure = ErrorMeasure.of(design, point)
    for stress in _stresses(design):
        step = steps.get(stress.sensor or 0) or next(iter(steps.values()), start)
        for k in range(len(drawn)) if stress.within_margins else [next(turns)]:
            controller = _stressed(fresh(), stress, design, point, onset=length)
            plant = SimulatedPlant(design, point, drawn[k], has_stops=True)
            episode = run_stretches(controller, plant, model, [start, step, step], length, rng)
            rows[stress.name, k] = _judge(measure, stress, step, episode)
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=["stress", "plant"]))


def _stresses(design: Design) -> Iterator[Stress]:
    model, layout, response = design.model, design.layout, design.tuning.response
    for gain in (GAIN_MARGIN, 1 / GAIN_MARGIN):
        yield Stress(f"{gain:.2g} times the gain", True, gain=gain, lag=lag_margin(response))
    yield Stress(f"{HIGH_GAIN:g} times the gain", gain=HIGH_GAIN)
    dead_time = 1 + round(response / 2)
    yield Stress(f"{dead_time} samples more dead time", dead_time=dead_time)
    for i, signal in enumerate(layout.observed):
        name, wild = model.names[signal], model.center[signal] + ERROR_VALUE * model.scale[signal]
        yield Stress(f"{name} dead", sensor=i, value=np.nan)
        yield Stress(f"{name} with an error value", sensor=i, value=wild)
        if signal in layout.outputs:
            yield Stress(f"{name} frozen", sensor=i)
    for i, signal in enumerate(layout.manipulated):
        name, least = model.names[signal], design.settings.u_min[i]
        yield Stress(f"{name} seized", actuator=i)
        yield Stress(f"{name} without power", actuator=i, value=least)


def _stressed(
    controller: Controller, stress: Stress, design: Design, point: OperatingPoint, onset: int
) -> Controller:
    """It answers with what acts on the plant. Only a seized actuator has a readback."""
    rest = design.model.physical(design.layout.manipulated, point.action)
    positions = deque([rest] * (stress.dead_time + 1), stress.dead_time + 1)
    has_readback = stress.actuator is not None and stress.value is None
    k, last = 0, np.zeros(0)

    def act(reference: Array, observation: Array, _: Extras) -> tuple[Array, Health]:
        nonlocal k, last
        k += 1
        if k > onset and (i := stress.sensor) is not None:
            observation[i] = last[i] if stress.value is None else stress.value
        last, before = observation, positions[-1]
        action, health = controller(
            reference, observation, {"readback": before} if has_readback else {}
        )
        if k <= onset:
            positions.append(action)
            return action, health
        action = before + (action - before) / (1 + stress.lag)
        if (i := stress.actuator) is not None:
            action[i] = before[i] if stress.value is None else stress.value
        positions.append(action)
        return rest + stress.gain * (positions[0] - rest), health

    return act


def _judge(
    measure: ErrorMeasure, stress: Stress, step: Stretch, episode: Episode
) -> dict[str, object]:
    """An actuator that is too weak for a plant with less gain is no fault of the tuning."""
    health = episode.healths[-1]
    outputs, tracked = episode.outputs[-1], measure.tracked
    errors = measure.errors(outputs[len(outputs) // 2 :], step.reference)
    off, swing = np.abs(errors.mean(axis=0)), np.sqrt(2) * errors.std(axis=0)
    can_meet = tracked.sum() <= len(step.load) and health.code is not HealthCode.LIMITED
    lost = not (np.maximum(can_meet * off, swing) <= LOST).all()
    at_bound = health.code is HealthCode.SATURATED or health.bound is not None
    weak = at_bound and (off + swing).max() < 2 * STEP
    excused = weak if stress.within_margins else health.code.is_fault
    return {
        "within_margins": stress.within_margins,
        "lost": lost,
        "health": health.code.name,
        "signal": health.signal or "",
        "failed": lost and not excused,
    }
