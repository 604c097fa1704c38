"""What the agents of earlier releases pickled, and how a loop goes on from it."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from controllers._problem.health import HealthCode
from controllers._problem.layout import Slot
from controllers._problem.model import Array


class Layout:
    state: list[Slot]


class Linearisation:
    pass


class Regulator(NamedTuple):
    gain: Array
    cost: Array
    closed_loop: Array


class Memory:
    """Named parts of one array."""

    def __init__(self, shapes: dict[str, tuple[int, ...]], data: Array) -> None:
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()])
        parts = zip(shapes.items(), np.split(data, ends[:-1]), strict=True)
        self.fields = {name: part.reshape(shape) for (name, shape), part in parts}


_MEANS = [0, 0, 1, 2]  # it had three running means
_DESIGN = {
    "filter.move_noise": "move_noise",
    "filter.move_drift": "move_drift",
    "filter.smoothing": "smoothing",
    "aim.leaks": "leaks",
    "aim.rest_weights": "rest_weights",
    "limits.variance": "loop_variance",
}
_STATE = {
    **{f"progress.{name}": name for name in ("running", "iterations", "solve_time")},
    **{f"evidence.{name}": name for name in ("spread", "jitter", "innovation", "surprises")},
    **{f"estimate.{name}": name for name in ("covariance", "withheld", "history")},
    "progress.planned": "warm",
    "estimate.mean": "estimate",
    "course.quest.goal": "goal",
    "course.quest.disturbance": "disturbance",
    "course.targets": "targets",
    "course.limits": "tightened",
    "rest.point": "rest",
    "rest.pinned": "pinned",
    "plan.actions": "actions",
    "command.physical": "action",
}


_FINDINGS = ("OK", "LIMITED", "DISAGREES", "NO_EFFECT", "SENSOR_STUCK", "SENSOR_DEAD")


def renamed(design: dict[str, Any], state: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields of the second release's records, by their present names."""
    design["watch.standard.matters"] = design.pop("watch.matters")
    for name in ("change", "turns", "repeats"):
        state[f"signals.{name}"] = state.pop(f"evidence.{name}")
    state["signals.readings"] = state["signals.trusted"] = state["evidence.screening.readings"]
    code = HealthCode[_FINDINGS[int(state.pop("health.finding"))]]
    if (outcome := int(state["progress.outcome"])) and not code.is_fault:
        code, state["health.signal"] = code_of(outcome), -1
    return design, state | {"health.code": code}


def code_of(outcome: int) -> HealthCode:
    return {0: HealthCode.OK, -1: HealthCode.ITERATION_LIMIT}.get(outcome, HealthCode.FAILED)


def translate(old: dict[str, Any], slots: list[Slot]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields of the design and of the state that a loop of the first release gives.

    Its weights, horizon and filter stay, but for the shape of the alarm. It gains the watch.
    ``slots`` are those of the present state, which always holds the last action.
    """
    memory = old["memory"].fields
    older = len(old["prior"]) - memory["disturbance"].size - len(memory["process_noise"])
    noise = block_diag(memory["process_noise"], np.zeros((older, older)), memory["drift_noise"])
    design = {new: memory[name] for new, name in _DESIGN.items()}
    design |= {"filter.noise": noise, "filter.prior": old["prior"]}
    design |= _alarm(memory, older + len(memory["process_noise"]))

    had = dict(zip(old["layout"].state, memory["states"].T, strict=True))
    state = {new: memory[name] for new, name in _STATE.items()}
    state["plan.states"] = np.transpose(
        [had.get(slot, 0 * memory["states"][:, 0]) for slot in slots]
    )
    state["evidence.screening.used"] = 1 - memory["ignored"]
    state["evidence.means"] = memory["bias"][_MEANS]
    return design, state


def _alarm(memory: dict[str, Array], n_lags: int) -> dict[str, Any]:
    """It began at 3 standard errors of a running mean, and at 9 it added its noise nine times."""
    rates, older = memory["bias_rates"][_MEANS], n_lags - len(memory["alarm_noise"])
    noise = block_diag(memory["alarm_noise"], np.zeros((older, older)), memory["alarm_drift"])
    variance = np.maximum(memory["spread"], memory["reading_variance"] + 1e-12)
    return {
        "filter.alarm_noise": 9 * noise,
        "filter.alarm_covariance": 0.0,
        "sensors.rates": rates,
        "sensors.threshold": 3.0,
        "sensors.full_alarm": (9**2 - 3**2) * np.outer(rates / (2 - rates), variance),
        "sensors.alarm_decay": 0.0,
        "sensors.leeway": 0.0,
    }
