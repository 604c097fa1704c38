"""What the agents of earlier releases pickled, and how a runner goes on from it.

The classes stand in for those that the pickles name. Fields have their old names until the end.
"""

from dataclasses import asdict, fields
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from controllers._problem.health import HealthCode
from controllers._problem.layout import SignalLayout, Slot
from controllers._problem.model import Array


class Layout:
    state: list[Slot]


class Blueprint:
    pass


class Tuning:
    pass


class Paces:
    pass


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
# The parts of a field's dotted name, as the second release had them and as they are now.
_PARTS = {
    "aim": "target_cost",
    "alarm": "adaptation",
    "alarm_covariance": "fast_covariance",
    "alarm_decay": "adaptation_decay",
    "alarm_noise": "fast_noise",
    "common": "shared",
    "course": "setpoints",
    "discord": "mismatch",
    "evidence": "innovations",
    "full_alarm": "full_adaptation",
    "in_vain": "ineffective",
    "jitter": "white_variance",
    "leak": "lookahead_rate",
    "leaks": "lookahead_rates",
    "matters": "spec.tracked",
    "outlet": "actuator_limits",
    "pinned": "active_bounds",
    "quest": "target_problem",
    "rest": "target",
    "rest_weights": "equation_weights",
    "shaking": "move_suppression",
    "spread": "variance",
    "surprises": "outliers",
    "terminal_goal": "terminal_target",
    "watch": "detector",
    "withheld": "pending",
}

Fields = dict[str, Any]


def _renamed(old: Fields) -> Fields:
    return {".".join(_PARTS.get(p, p) for p in name.split(".")): old[name] for name in old}


def second_document(blueprint: Any) -> dict[str, Any]:
    """The second release's design, as `pickles` has one."""
    tuning, paces, layout = blueprint.tuning, blueprint.tuning.paces, vars(blueprint.layout)
    return {
        "model": vars(blueprint.model),
        "settings": asdict(blueprint.settings),
        "layout": {f.name: layout[f.name] for f in fields(SignalLayout) if f.name in layout},
        "tuning": {"response": tuning.response, "variance": tuning.variance},
        "estimation": {
            "fast": paces.alarmed,
            "slow": paces.quiet,
            "smoothing": paces.smoothing,
            "lookahead_rate": paces.leak,
        },
        "limits_moves": blueprint.rated,
    }


def second_fields(old: dict[str, Any]) -> tuple[Fields, Fields]:
    """Those of the constants and of the state that an agent of the second release gives."""
    state = dict(old["state"])
    del state["problem.limits"]  # each step makes them anew
    for name in ("change", "turns", "repeats"):
        state[f"sensor_state.{name}"] = state.pop(f"evidence.{name}")
    for name in ("readings", "trusted"):
        state[f"sensor_state.{name}"] = state["evidence.screening.readings"]
    code = HealthCode[_FINDINGS[int(state.pop("health.finding"))]]
    if (outcome := int(state["progress.outcome"])) and not code.is_fault:
        code, state["health.signal"] = code_of(outcome), -1
    return _renamed(old["design"]), _renamed(state | {"health.code": code})


def code_of(outcome: int) -> HealthCode:
    return {0: HealthCode.OK, -1: HealthCode.ITERATION_LIMIT}.get(outcome, HealthCode.FAILED)


def first_fields(old: dict[str, Any], slots: list[Slot]) -> tuple[Fields, Fields]:
    """Those of the constants and of the state that an agent of the first release gives.

    Its weights, horizon and filter stay, but for how that adapts. It gains the fault detection.
    ``slots`` are those of the present state, which always holds the last action.
    """
    memory = old["memory"].fields
    older = len(old["prior"]) - memory["disturbance"].size - len(memory["process_noise"])
    noise = block_diag(memory["process_noise"], np.zeros((older, older)), memory["drift_noise"])
    design = {new: memory[name] for new, name in _DESIGN.items()}
    design |= {"filter.noise": noise, "filter.prior": old["prior"]}
    design |= _adaptation(memory, older + len(memory["process_noise"]))

    had = dict(zip(old["layout"].state, memory["states"].T, strict=True))
    state = {new: memory[name] for new, name in _STATE.items()}
    state["plan.states"] = np.transpose(
        [had.get(slot, 0 * memory["states"][:, 0]) for slot in slots]
    )
    state["evidence.screening.used"] = 1 - memory["ignored"]
    state["evidence.means"] = memory["bias"][_MEANS]
    return _renamed(design), _renamed(state)


def _adaptation(memory: dict[str, Array], n_lags: int) -> dict[str, Any]:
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
