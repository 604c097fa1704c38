"""Faults: signs that the loop has lost its plant, once they have lasted too long."""

from dataclasses import dataclass
from enum import IntEnum

import casadi as ca

from controllers._step.equations import Equations, column
from controllers._step.records import Record, Value, sized
from controllers._step.screening import Evidence
from controllers._step.target import Course, Limits, Rest

# Distances in scales.
OFF_COURSE = 0.1  # an output that is nearer to its aim is under control, whatever else goes on
IN_VAIN = 0.5  # an action on its bound has gone this far beyond what the model alone would need
RUNAWAY = 5.0  # or this far, if it has met no bound
DISCORD = 3.0  # standard deviations of the innovations that the model does not explain


class Finding(IntEnum):
    """The gravest last. All from `DISAGREES` on are faults."""

    NOTHING = 0
    TIGHTENED = 1
    DISAGREES = 2
    NO_EFFECT = 3
    STUCK = 4
    DEAD = 5


@dataclass(frozen=True, eq=False)
class Watch(Record):
    patience: Value = sized()
    compensation: Value = sized("actions", "outputs")  # of the target for a constant disturbance
    matters: Value = sized("outputs")  # whether an output has any weight
    innovation_variance: Value = sized("outputs")
    has_safe_action: Value = sized()


@dataclass(frozen=True, eq=False)
class Health(Record):
    finding: Value = sized()
    signal: Value = sized()  # that it is about
    safe: Value = sized()  # the safe action has taken over, and the finding stays as it was
    in_vain: Value = sized("actions")  # samples of evidence
    discord: Value = sized("outputs")


def look_out(
    equations: Equations,
    watch: Watch,
    limits: Limits,
    evidence: Evidence,
    course: Course,
    rest: Rest,
    before: Health,
) -> Health:
    layout, p = equations.layout, len(equations.layout.outputs)
    reference, outputs = course.goals[0, :p].T, course.quest.state[:p]
    wanted = ca.fmin(ca.fmax(reference, course.limits[0, :].T), course.limits[1, :].T)
    missed = watch.matters * ca.fabs(outputs - wanted) > OFF_COURSE

    # The disturbance has cancelled what an action did, up to its bound.
    regressors = column([1, *course.goals[0, :].elements()[p:]])
    extra = watch.compensation @ course.quest.disturbance.T @ regressors
    strained = ca.logic_or(
        rest.pinned[len(layout.variables) :] * extra > IN_VAIN, ca.fabs(extra) > RUNAWAY
    )
    in_vain = _count(before.in_vain, strained * ca.mmax(missed), watch.patience)

    # The readings keep erring to one side or the other, and the outputs are not at their target.
    noise = ca.sqrt(ca.fmax(watch.innovation_variance, evidence.jitter))
    erring = evidence.screening.used[:p] * (ca.fabs(evidence.innovation) > DISCORD * noise)
    astray = ca.fabs(evidence.screening.readings[:p] - rest.point[:p]) > OFF_COURSE
    discord = _count(before.discord, erring * astray, watch.patience)

    silent, repeating = evidence.silence > watch.patience, evidence.repeats > watch.patience
    helpless = in_vain > watch.patience
    allowed = (reference >= limits.given[0, :].T) * (reference <= limits.given[1, :].T)
    signs = {
        Finding.TIGHTENED: (layout.outputs, watch.matters * allowed * (wanted != reference)),
        Finding.DISAGREES: (layout.outputs, discord > watch.patience),
        Finding.NO_EFFECT: (layout.manipulated, helpless),
        Finding.DEAD: (layout.observed, silent),
        Finding.STUCK: (layout.outputs, silent[:p] * repeating),
    }
    finding, signal = ca.SX(0), ca.SX(0)
    for kind, (signals, shown) in signs.items():
        for culprit, sign in zip(signals, shown.elements(), strict=True):
            finding, signal = (
                ca.if_else(sign, int(kind), finding),
                ca.if_else(sign, culprit, signal),
            )
    return Health(
        finding=ca.if_else(before.safe, before.finding, finding),
        signal=ca.if_else(before.safe, before.signal, signal),
        safe=ca.fmax(before.safe, watch.has_safe_action * (finding >= int(Finding.DISAGREES))),
        in_vain=in_vain,
        discord=discord,
    )


def _count(samples: Value, sign: Value, patience: Value) -> Value:
    """A sample with the sign counts one, and one without takes a half back."""
    return ca.fmin(ca.fmax(samples + ca.if_else(sign, 1, -0.5), 0), 1.5 * patience + 1)
