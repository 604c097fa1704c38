"""An actuator's command and its position, which are two signals.

Moves count from the command. The estimator is told of the position as far as that deviates from
what is ordinary. A steady offset is a load like any other. A short lag is mostly in the model
already, or is the readback's own, and counting it twice would make the loop swing.
"""

from dataclasses import dataclass

import casadi as ca

from controllers._step.equations import Command, ModelNumbers, Progress, SampleData, TracedEquations
from controllers._step.expressions import clip, count, finite_or, is_finite, is_number
from controllers._step.readings import within
from controllers._step.structs import Struct, Value, sized

ORDINARY = 0.1  # of the stroke: a gap that offset, steps, lag and noise may leave
IMPOSSIBLE = 2.0  # strokes
OVERRIDDEN = 1e-3  # scales between what was applied and the controller's own action


@dataclass(frozen=True, eq=False)
class ReadbackSpec(Struct):
    """What is expected of them."""

    valid: Value = sized(2, "actions")
    stroke: Value = sized("actions")
    rate: Value = sized()  # of the slowest ordinary lag, at which an offset is also learned
    patience: Value = sized()


@dataclass(frozen=True, eq=False)
class Positions(Struct):
    position: Value = sized("actions")  # the last readback that was possible
    usable: Value = sized("actions")  # whether this sample has one that passed
    silence: Value = sized("actions")  # readbacks in a row that did not
    commanded: Value = sized("actions")  # the command that it answers
    band: Value = sized(2, "actions")  # within which ordinary lags leave the position
    offset: Value = sized("actions")  # from that band
    deviation: Value = sized("actions")  # what the position had beyond both
    not_following: Value = sized("actions")  # samples of evidence that the actuator does not follow
    banded: Value = sized("actions")  # whether there has been a command to make that band from
    manual: Value = sized()  # someone else gave the last command


def check_readbacks(
    equations: TracedEquations,
    model: ModelNumbers,
    readbacks: ReadbackSpec,
    sample: SampleData,
    progress: Progress,
    command: Command,
    before: Positions,
) -> Positions:
    """A readback that is not on its way from the last one to the command is ignored once."""
    signals, stroke = equations.layout.manipulated, readbacks.stroke
    own, applied, position = (
        model.scaled(signals, each) for each in (command.physical, sample.applied, sample.readback)
    )
    started = progress.started != 0
    commanded = finite_or(applied, own * started)
    comparable = ca.logic_or(started, is_finite(applied))
    possible = within(position, readbacks.valid)
    possible *= ca.fabs(position - commanded) < (IMPOSSIBLE + 1 - comparable) * stroke
    position = ca.if_else(possible, position, before.position)
    detour = ca.fmax(
        position - ca.fmax(before.position, commanded),
        ca.fmin(before.position, commanded) - position,
    )
    usable = possible * (started * detour <= ORDINARY * stroke)

    ends = before.band + readbacks.rate * (ca.repmat(before.commanded.T, 2) - before.band)
    low = ca.if_else(started * before.banded, ca.fmin(ends[0, :].T, commanded), commanded)
    high = ca.if_else(started * before.banded, ca.fmax(ends[1, :].T, commanded), commanded)
    compared, level = usable * comparable, position - before.offset
    deviation = compared * (level - clip(level, low, high))
    beyond = ca.fabs(position - clip(position, low, high)) > ORDINARY * stroke
    return Positions(
        position=position,
        usable=usable,
        silence=is_number(sample.readback) * (1 - usable) * (before.silence + 1),
        commanded=commanded,
        band=ca.horzcat(low, high).T,
        offset=before.offset + readbacks.rate * deviation,
        deviation=progress.running * deviation,
        not_following=count(before.not_following, compared * beyond, readbacks.patience),
        banded=comparable,
        manual=started * (ca.norm_inf(commanded - own) > OVERRIDDEN),
    )
