"""The loop's health: of all the signs that have lasted too long, the gravest."""

from dataclasses import dataclass

import casadi as ca

from controllers._problem.health import HealthCode
from controllers._step.equations import Command, Progress, ScaledActuators, TracedEquations
from controllers._step.expressions import clip, column, count
from controllers._step.performance import SWINGING_FROM, Performance, PerformanceSpec, wanted
from controllers._step.ranking import Concessions
from controllers._step.readbacks import Positions
from controllers._step.readings import SensorState, within
from controllers._step.screening import Innovations
from controllers._step.setpoints import OutputLimits, Setpoints
from controllers._step.steady_state import Target
from controllers._step.structs import Struct, Value, sized

OUT_OF_ITERATIONS = -1  # a solver's outcome, which step.h calls ITERATION_LIMIT
NO_SIGNAL = -1

# Distances in scales.
OFF_TARGET = 0.1  # an output that is nearer to its target is under control, whatever the model says
AT_BOUND = 0.01
MOSTLY = 0.6  # the share of the time there that saturates an actuator
RUNAWAY = 5.0  # an action that has met no bound has gone this far beyond what the model would need
MISMATCH = 3.0  # standard deviations of the innovations that the model does not explain
ONE_SIDED = 0.7  # their mean sign, beyond which they show a load
GIVEN_UP = 0.03  # by which both the target and the output miss a limit or a reference
CONCEDED_AFTER = 3  # samples for which they must


@dataclass(frozen=True, eq=False)
class FaultDetector(Struct):
    spec: PerformanceSpec
    patience: Value = sized()
    compensation: Value = sized("actions", "outputs")  # of the target for a constant disturbance
    innovation_variance: Value = sized("outputs")
    has_safe_action: Value = sized()
    rank: Value = sized("outputs")  # from 0, which is given up last


@dataclass(frozen=True, eq=False)
class Diagnosis(Struct):
    code: Value = sized()  # a `HealthCode`
    signal: Value = sized()  # that it is about
    safe: Value = sized()  # the safe action has taken over, and those two stay as they were
    bound: Value = sized()  # the setting that blocks the aim, as `Concessions` numbers it
    conceded: Value = sized(2, "outputs")  # samples in which a limit, or a reference, was given up
    saturated: Value = sized("actions")  # to blame for the error that lasts
    bound_share: Value = sized("actions")  # the mean of -1 at the lower bound and 1 at the upper
    ineffective: Value = sized("actions")  # samples of evidence
    mismatch: Value = sized("outputs")
    bias: Value = sized("outputs")  # their mean side, from -1 below the prediction to 1 above
    slow: Value = sized("outputs")  # whether its sensor has been found slow


def detect_faults(
    equations: TracedEquations,
    detector: FaultDetector,
    actuators: ScaledActuators,
    limits: OutputLimits,
    progress: Progress,
    sensor_state: SensorState,
    positions: Positions,
    innovations: Innovations,
    setpoints: Setpoints,
    target: Target,
    concessions: Concessions,
    performance: Performance,
    command: Command,
    before: Diagnosis,
) -> Diagnosis:
    layout, p, patience = equations.layout, len(equations.layout.outputs), detector.patience
    reference = setpoints.goals[0, :p].T
    tightened = within(reference, limits.given) * (wanted(equations, setpoints) != reference)
    off = performance.lasting > detector.spec.settling

    # What the disturbance has added to each action. The actuator that it strains most is blamed.
    regressors = column([1, *setpoints.goals[0, :].elements()[p:]])
    extra = detector.compensation @ setpoints.target_problem.disturbance.T @ regressors
    active_bounds = target.active_bounds[len(layout.variables) :]
    end = (command.scaled > actuators.high - AT_BOUND) - (command.scaled < actuators.low + AT_BOUND)
    bound_share = before.bound_share + (end - before.bound_share) / (detector.spec.settling / 2)
    at_bound = ca.logic_or(active_bounds, ca.fabs(bound_share) > MOSTLY)
    strain = at_bound * (
        1 + (actuators.high > actuators.low) * ca.exp(ca.tanh(active_bounds * extra))
    )
    blamed = ca.if_else(ca.mmax(strain), strain == ca.mmax(strain), before.saturated)
    saturated = ca.mmax(off) * blamed
    runaway = ca.mmax(off) * (1 - ca.mmax(saturated)) * (ca.fabs(extra) > RUNAWAY)
    ineffective = count(before.ineffective, runaway, patience)

    # The readings keep erring to both sides, and the outputs are not at their target. Under a large
    # load they err to one side, until the filter has found it or an actuator saturates.
    noise = ca.sqrt(ca.fmax(detector.innovation_variance, innovations.white_variance))
    erring = ca.fabs(innovations.innovation) > MISMATCH * noise + sensor_state.resolution
    off_target = (
        ca.fabs(sensor_state.readings[:p] - target.point[:p]) > OFF_TARGET + sensor_state.resolution
    )
    evident = (
        innovations.screening.used[:p] * erring * off_target * (1 - ca.norm_inf(active_bounds))
    )
    mismatch = count(before.mismatch, evident, patience)
    side = ca.sign(innovations.innovation)
    bias = before.bias + evident * (side - before.bias) / (mismatch + 1e-9)
    disagrees = (mismatch > patience) * (ca.fabs(bias) < ONE_SIDED) * (1 - performance.is_detuning)

    silent, none = (innovations.silence > patience) * (1 - sensor_state.waiting), [NO_SIGNAL]
    frozen = silent[:p] * (sensor_state.repeats > patience) * (1 - sensor_state.wild[:p])
    # Noise may also die down by itself, so its loss counts only once the loop begins to suffer.
    lingers = ca.mmax(performance.lasting) > detector.spec.settling / 2
    suffers = ca.logic_or(lingers * (1 - ca.mmax(at_bound)), ca.mmax(performance.waves.count) > 1)
    # From then on it stays named, since such a sensor hides how the loop fares.
    slow = sensor_state.smooth * ca.logic_or(suffers, before.slow)
    # Actuators that stay at their bounds have opened the loop, and what rings is the plant itself.
    swinging = (performance.waves.count >= SWINGING_FROM) * (ca.mmin(ca.fabs(bound_share)) < MOSTLY)
    conceded = _conceded(equations, detector, setpoints, concessions, performance, before.conceded)
    limits_lost, references_lost = (
        _highest(detector, conceded[i, :].T > CONCEDED_AFTER) for i in (0, 1)
    )
    gravest_last = {
        HealthCode.LIMITED: (layout.outputs, detector.spec.tracked * tightened),
        HealthCode.FAILED: (none, progress.outcome != 0),
        HealthCode.ITERATION_LIMIT: (none, progress.outcome == OUT_OF_ITERATIONS),
        HealthCode.READBACK_DEAD: (layout.manipulated, positions.silence > patience),
        HealthCode.REFERENCE_GIVEN_UP: (layout.outputs, references_lost),
        HealthCode.LIMIT_GIVEN_UP: (layout.outputs, limits_lost),
        HealthCode.OFF_REFERENCE: (layout.outputs, off),
        HealthCode.SATURATED: (layout.manipulated, saturated),
        HealthCode.SWINGING: (layout.outputs, swinging),
        HealthCode.SENSOR_SLOW: (layout.outputs, slow),
        HealthCode.DISAGREES: (layout.outputs, disagrees),
        HealthCode.NO_EFFECT: (layout.manipulated, runaway * (ineffective > patience)),
        HealthCode.NOT_FOLLOWING: (layout.manipulated, positions.not_following > patience),
        HealthCode.SENSOR_DEAD: (layout.observed, silent),
        HealthCode.SENSOR_STUCK: (layout.outputs, frozen),
    }
    found = ca.SX([HealthCode.OK.value, NO_SIGNAL, 0])
    for code, (culprits, shown) in gravest_last.items():
        for culprit, sign in zip(culprits, shown.elements(), strict=True):
            safe = detector.has_safe_action * float(code.trips)
            found = ca.if_else(sign, column([code.value, culprit, safe]), found)
    found = ca.if_else(before.safe, column([before.code, before.signal, 1]), found)
    bound = NO_SIGNAL
    for i, code in enumerate([HealthCode.LIMIT_GIVEN_UP, HealthCode.REFERENCE_GIVEN_UP]):
        for j in layout.outputs:
            named = (found[0] == code.value) * (found[1] == j) * (concessions.shortfall[i, j] != 0)
            bound = ca.if_else(named, concessions.bound[i, j], bound)
    code, signal, safe = found.elements()
    return Diagnosis(
        code,
        signal,
        safe,
        bound,
        conceded,
        saturated,
        bound_share,
        ineffective,
        mismatch,
        bias,
        slow,
    )


def _conceded(
    equations: TracedEquations,
    detector: FaultDetector,
    setpoints: Setpoints,
    concessions: Concessions,
    performance: Performance,
    before: Value,
) -> Value:
    """The output must miss too: a slow plant may never get where a passing load would take it.

    The target knows no levels. If their ripple is wider than a band, the output's miss will do.
    """
    if not equations.layout.ranked:
        return ca.SX(before.sparsity())
    level, p = performance.level, len(equations.layout.outputs)
    low = setpoints.limits[0, :].T - setpoints.margin
    high = setpoints.limits[1, :].T + setpoints.margin
    missed = ca.horzcat(level - clip(level, low, high), level - setpoints.goals[0, :p].T).T
    least = ca.if_else(before > CONCEDED_AFTER, GIVEN_UP / 3, GIVEN_UP)
    shortfall = concessions.shortfall
    both = ca.fmin(ca.fabs(shortfall), ca.sign(shortfall) * missed)
    both[0, :] = ca.fmax(both[0, :], (detector.spec.ripple > high - low).T * ca.fabs(missed[0, :]))
    return count(before, both > least, CONCEDED_AFTER)


def _highest(detector: FaultDetector, shown: Value) -> Value:
    return shown * (detector.rank == ca.mmin(ca.if_else(shown, detector.rank, ca.inf)))
