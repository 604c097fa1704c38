"""The last step's outcome and finding, in words."""

from controllers._acados.solver import FAILURES
from controllers._design.blueprint import Blueprint
from controllers._step.program import State
from controllers._step.watch import Finding

# By the outcomes of step.h.
_FAILURES = FAILURES | {
    -2: "the estimate or the target is not finite",
    -3: "the plan is not finite",
}
_ITERATION_LIMIT = -1
_FAULTS = {
    Finding.DISAGREES: "the readings of {!r} have stopped agreeing with the model",
    Finding.NO_EFFECT: "the actuator {!r} seems to have no effect, or a load outweighs it",
    Finding.STUCK: "the sensor of {!r} is stuck",
    Finding.DEAD: "the sensor of {!r} is dead",
}


def describe(state: State, blueprint: Blueprint) -> str:
    """The gravest of what there is to say."""
    if not state.progress.started:
        return "not started"
    outcome, finding = int(state.progress.outcome), Finding(int(state.health.finding))
    name = blueprint.model.names[int(state.health.signal)]
    if finding in _FAULTS:
        fault = _FAULTS[finding].format(name)
        # With no noise to go by, a stuck sensor and a plant that does not answer look alike.
        repeating = state.evidence.repeats > blueprint.settings.patience
        if finding < Finding.STUCK and repeating.any():
            fault += (
                f", or {_FAULTS[Finding.STUCK].format(blueprint.model.names[repeating.argmax()])}"
            )
        return f"fault: {fault}" + "; the safe action has taken over" * bool(state.health.safe)
    if outcome == _ITERATION_LIMIT:
        return "iteration limit"
    if outcome:
        return f"failed: {_FAILURES.get(outcome, f'acados returned status {outcome}')}"
    if finding is Finding.TIGHTENED:
        return f"limited: the tightened limits keep {name!r} from its reference"
    return "solved"
