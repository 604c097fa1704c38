"""The last step's health, as a code and in words."""

import numpy as np

from controllers._acados.build import FAILURES
from controllers._design.design import Design
from controllers._problem.health import BOUNDS, TEXTS, Health, HealthCode
from controllers._step.fault_detection import CONCEDED_AFTER, OUT_OF_ITERATIONS
from controllers._step.program import StepState

# By the outcomes of step.h.
_FAILURES = FAILURES | {
    -2: "the estimate or the target is not finite",
    -3: "the plan is not finite",
    -4: "the plan of least cost could not be found, so the one that tracks the references acts",
}
_FAULTS = {
    HealthCode.DISAGREES: "the readings of {!r} have stopped agreeing with the model",
    HealthCode.NO_EFFECT: "the actuator {!r} seems to have no effect, or a load outweighs it",
    HealthCode.SENSOR_STUCK: "the sensor of {!r} is stuck",
    HealthCode.SENSOR_DEAD: "the sensor of {!r} is dead",
    HealthCode.SENSOR_SLOW: "the sensor of {!r} has lost its noise, and seems to be slow",
    HealthCode.NOT_FOLLOWING: "the actuator {!r} does not follow, so its commands have no effect",
    HealthCode.SATURATED: (
        "the actuator {!r} seems to have no effect, or is too weak for the load or the reference: "
        "it is saturated"
    ),
    HealthCode.OFF_REFERENCE: "{!r} stays off its reference",
    HealthCode.SWINGING: "{!r} keeps swinging",
    HealthCode.READBACK_DEAD: "the readback of {!r} is dead",
    HealthCode.REFERENCE_GIVEN_UP: "the reference of {!r} is given up",
    HealthCode.LIMIT_GIVEN_UP: "the limit of {!r} is given up",
}
_GIVEN_UP = HealthCode.LIMIT_GIVEN_UP, HealthCode.REFERENCE_GIVEN_UP  # as `Concessions` has them
# With no noise to go by, a stuck sensor and a plant that does not answer look alike.
_AMBIGUOUS = {
    HealthCode.DISAGREES,
    HealthCode.NO_EFFECT,
    HealthCode.SATURATED,
    HealthCode.OFF_REFERENCE,
}


def read_health(state: StepState, design: Design) -> Health:
    code, signal = HealthCode(int(state.health.code)), int(state.health.signal)
    names, bound = design.model.names, None
    if code in _GIVEN_UP and state.health.bound >= 0:
        setting, place = divmod(int(state.health.bound), design.layout.sizes["signals"])
        bound = BOUNDS[setting], names[place]
    return Health(code, names[signal] if code and signal >= 0 else None, bound)


def describe(state: StepState, design: Design) -> str:
    if not state.progress.started:
        return "not started"
    code, name = health = read_health(state, design)
    if code.is_fault:
        fault, repeating = _FAULTS[code].format(name), state.sensor_state.repeats
        if code in _AMBIGUOUS and repeating.max() > design.settings.patience:
            sensor = design.model.names[repeating.argmax()]
            fault += f", or {_FAULTS[HealthCode.SENSOR_STUCK].format(sensor)}"
        if health.bound:
            fault += ", because of the {} of {!r}".format(*health.bound)
        for row, j in np.argwhere(state.health.conceded > CONCEDED_AFTER):
            if (other := Health(_GIVEN_UP[row], design.model.names[j])) != health:
                fault += f"; {_FAULTS[other.code].format(other.signal)} too"
        if has_failed(state):
            fault += f"; the step failed too, as {_failure(state)}"
        return f"fault: {fault}" + "; the safe action has taken over" * bool(state.health.safe)
    if code is HealthCode.FAILED:
        return f"failed: {_failure(state)}"
    if code is HealthCode.LIMITED:
        return f"limited: the tightened limits keep {name!r} from its reference"
    return TEXTS[code]


def has_failed(state: StepState) -> bool:
    """Whether the last step found no plan. In the health's code, any fault outranks that."""
    return state.progress.outcome.item() not in (0, OUT_OF_ITERATIONS)


def _failure(state: StepState) -> str:
    outcome = int(state.progress.outcome)
    return _FAILURES.get(outcome, f"acados returned status {outcome}")
