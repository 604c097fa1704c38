"""Watching the result: an error that lasts, a swing that lasts, and the care that it calls for.

Both go by the readings, so that they hold however wrong the model is. A swing is a run of large
half-waves with no rest between them.
"""

from dataclasses import dataclass

import casadi as ca

from controllers._step.equations import Equations, clip, column
from controllers._step.estimate import Care
from controllers._step.positions import Positions
from controllers._step.records import Record, Value, sized
from controllers._step.screening import JITTER_SHARE, Evidence
from controllers._step.signals import Sensors, Signals
from controllers._step.target import Course, Rest

# Distances in scales, to which the noise and the sensor's steps are added.
LASTING, FAR_OFF = 0.15, 0.35  # from its aim, for an error to count at all, and in full
BACK = 0.12  # for its mean size, once trouble has been named
HEADWAY = 0.1  # towards its aim, which shows that an output is on its way
WAVE = 0.3, 0.05  # from a peak to a trough; and under care, lest the swing return in bursts
NEW_GOAL = 0.25  # of a reference, which excuses two half-waves
STIRRED = 2.0  # times a measured input's move: the half-wave that it explains
NOISIER = 3.0  # times the model's noise; more than that is not put down to the sensor

CAREFUL_FROM, SWINGING_FROM = 3, 4  # half-waves
DYING = 0.7  # of the half-wave before
REGULAR = 0.7  # the logarithm by which its length may differ, so about a factor of 2
MOST_CARE = 10  # steps; a swing that outlasts them all is not of the loop's own making
TRIED, WORSE = 2, 2.0  # steps after which it is so much higher and slower: the gain is too low
RELEASE = 3.0  # steps in a settling time, while the loop proves sluggish


@dataclass(frozen=True, eq=False)
class Standard(Record):
    """What the result is held to."""

    matters: Value = sized("outputs")  # whether an output has any weight
    rate: Value = sized("outputs")  # of the running mean of its readings
    settling: Value = sized()  # samples for which an error may last
    ripple: Value = sized("outputs")  # that an actuator's switching causes


@dataclass(frozen=True, eq=False)
class Errors(Record):
    lasting: Value = sized("outputs")  # samples off the aim, with no headway
    headway: Value = sized("outputs")


@dataclass(frozen=True, eq=False)
class Sizes(Record):
    mean: Value = sized("outputs")  # of the error's size
    lasting: Value = sized("outputs")  # the cumulative sum of samples off the aim
    mark: Value = sized("outputs")  # the least size so far, which it must beat
    falling: Value = sized("outputs")  # whether it has passed its first peak


@dataclass(frozen=True, eq=False)
class Waves(Record):
    count: Value = sized("outputs")  # half-waves since the last rest
    heading: Value = sized("outputs")  # -1 or 1, and 0 at rest
    origin: Value = sized("outputs")  # where the present one began
    extreme: Value = sized("outputs")  # and how far it has come
    age: Value = sized("outputs")
    height: Value = sized("outputs")  # of the last one
    length: Value = sized("outputs")
    sustained: Value = sized("outputs")  # one across the aim has ended, much like the one before
    rest: Value = sized("outputs")  # samples near the aim
    excused: Value = sized("outputs")


@dataclass(frozen=True, eq=False)
class Performance(Record):
    errors: Errors
    sizes: Sizes
    waves: Waves
    care: Care
    level: Value = sized("outputs")  # the running mean of the readings
    goal: Value = sized("observed")  # a reference when it last counted as new, or an input's mean
    stir: Value = sized()  # how far the measured inputs have lately moved
    started: Value = sized()

    @property
    def lasting(self) -> Value:
        return ca.fmax(self.errors.lasting, self.sizes.lasting)

    @property
    def mending(self) -> Value:
        """Whether care is being taken, or has yet to have its chance with a swing."""
        begun = ca.logic_or(ca.mmax(self.waves.length) > 0, self.care.steps > 0)
        return begun * (ca.mmax(self.waves.count) < CAREFUL_FROM + MOST_CARE)


def assess(
    equations: Equations,
    standard: Standard,
    sensors: Sensors,
    signals: Signals,
    positions: Positions,
    evidence: Evidence,
    course: Course,
    rest: Rest,
    before: Performance,
) -> Performance:
    """While someone else has the actuators, the result is not the controller's."""
    p, goal = len(equations.layout.outputs), course.goals[0, :].T
    last = ca.if_else(before.started, before.level, course.quest.state[:p])
    level = last + evidence.screening.used[:p] * standard.rate * (signals.readings[:p] - last)
    error = level - _aim(equations, standard, course, rest, level)

    variance = clip(JITTER_SHARE * evidence.jitter, sensors.variance, NOISIER**2 * sensors.variance)
    noise = ca.sqrt(variance * standard.rate / (2 - standard.rate))
    blur, own = 5 * noise + signals.resolution, 1 - positions.manual
    change = goal - ca.if_else(before.started, before.goal, goal)
    moved = ca.fabs(change[:p]) > NEW_GOAL
    stepped = ca.logic_or(ca.mmax(moved), 1 - before.started)
    followed = column([moved, *[4 / standard.settling] * len(equations.layout.measured)])
    stir = ca.norm_inf(column([before.stir * (1 - 1 / standard.settling), *change.elements()[p:]]))

    foreseen = ca.mmax(ca.fabs(evidence.innovation) - HEADWAY - 5 * ca.sqrt(variance)) < 0
    named = ca.logic_or(before.lasting > standard.settling, before.waves.count >= SWINGING_FROM)
    errors = _errors(standard, before.errors, own * error, level - last, blur)
    # Within its band an output may do as it likes, and prices make it swing there.
    swinging = ca.if_else(standard.matters, level, error) if equations.layout.ranked else level
    least = ca.if_else(before.care.steps, WAVE[1], WAVE[0]) + blur + 2 * standard.ripple
    waves = _waves(
        standard, before.waves, swinging, error, least, stir, stepped, own * before.started
    )
    return Performance(
        errors=errors,
        sizes=_sizes(standard, before.sizes, own * error, blur, stepped, own * named),
        waves=waves,
        care=_care(standard, before.care, errors, waves, stepped, foreseen),
        level=level,
        goal=goal - (1 - followed) * change,
        stir=stir,
        started=1.0,
    )


def wanted(equations: Equations, course: Course) -> Value:
    """The reference, within the limits."""
    reference = course.goals[0, : len(equations.layout.outputs)].T
    return clip(reference, course.limits[0, :].T, course.limits[1, :].T)


def _aim(
    equations: Equations, standard: Standard, course: Course, rest: Rest, level: Value
) -> Value:
    """The reference, or the target where a limit or a lack of actions calls for a compromise."""
    layout, p = equations.layout, len(equations.layout.outputs)
    if layout.ranked:  # all is in order from what was asked to what the target makes of it
        asked = (
            ca.if_else(standard.matters, wanted(equations, course), course.limits[side, :].T)
            for side in (0, 1)
        )
        low, high = ca.fmin(next(asked), rest.point[:p]), ca.fmax(next(asked), rest.point[:p])
        return clip(level, low - standard.ripple, high + standard.ripple)
    short = ca.sum1(standard.matters) > len(layout.manipulated)
    saturated = ca.norm_inf(rest.pinned[len(layout.variables) :])
    compromise = ca.logic_or(short, ca.norm_inf(rest.pinned[:p])) * (1 - saturated)
    aim = ca.if_else(compromise, rest.point[:p], wanted(equations, course))
    allowed = clip(level, course.limits[0, :].T, course.limits[1, :].T)
    return ca.if_else(standard.matters, aim, allowed)


def _weight(error: Value, blur: Value) -> Value:
    """What a sample adds to the cumulative sum that shows a lasting error (Page, 1954)."""
    return clip((ca.fabs(error) - LASTING - blur / 4) / (FAR_OFF - LASTING), -1, 1)


def _errors(standard: Standard, before: Errors, error: Value, move: Value, blur: Value) -> Errors:
    """An output that follows a ramp, or warms up at full power, is off its aim but on its way."""
    weight = _weight(error, blur)
    headway = ca.fmax(before.headway - ca.sign(error) * move, 0)
    stays = (weight > 0) * (headway < HEADWAY + blur)
    return Errors(lasting=stays * (before.lasting + weight), headway=stays * headway)


def _sizes(
    standard: Standard, before: Sizes, error: Value, blur: Value, new: Value, named: Value
) -> Sizes:
    """An output that wanders or swings makes headway time and again, but none for good.

    So only a new low of the error's size counts, and gains it half a settling time. A ``new``
    reference begins afresh. Once any trouble has been ``named``, only a small mean size ends it.
    """
    size, settling = ca.fabs(error), standard.settling
    mean = before.mean + (size - before.mean) / (settling / 4)
    mark = ca.if_else(before.falling, before.mark, ca.fmax(before.mark, size))
    beaten = size < mark - HEADWAY
    summed = ca.if_else(beaten, ca.fmin(before.lasting, settling / 2), before.lasting)
    summed = (1 - new) * ca.fmax(summed + _weight(error, blur), 0)
    lasting = ca.if_else(named, (mean > BACK + blur / 4) * (settling + 1), summed)
    return Sizes(
        mean=mean,
        lasting=lasting,
        mark=(lasting > 0) * ca.if_else(beaten, size, mark),
        falling=(lasting > 0) * ca.logic_or(before.falling, beaten),
    )


def _waves(
    standard: Standard,
    before: Waves,
    level: Value,
    error: Value,
    least: Value,
    stir: Value,
    new_goal: Value,
    counting: Value,
) -> Waves:
    """A half-wave has ended once the level has come back from its extreme by ``least``.

    It does not count if the ``stir`` of the measured inputs is enough to explain it.
    """
    rest = (ca.fabs(error) < least / 2) * (before.rest + 1)
    rested = rest > ca.fmax(standard.settling, before.length) / 2
    going = counting * (1 - rested) * (before.age < 3 * standard.settling)

    away = level - before.extreme
    further = before.heading * away > 0
    turned = (1 - further) * (ca.fabs(away) > ca.if_else(before.heading, least, least / 2))
    ended = turned * (before.heading != 0)
    excused = ca.fmax(before.excused, 2 * new_goal)
    height = ca.fabs(before.extreme - before.origin)
    regular = ca.fabs(ca.log(before.age / before.length)) < REGULAR
    alike = (height > DYING * before.height) * regular
    counted = (
        ended * (excused == 0) * (height > STIRRED * stir) * ca.logic_or(alike, height > WAVE[0])
    )
    # Feedback swings about its aim. What rings to one side of it is the plant itself.
    aim = level - error
    straddles = (before.origin - aim) * (before.extreme - aim) <= 0
    return Waves(
        count=going * (before.count + counted),
        heading=going * ca.if_else(turned, ca.sign(away), before.heading),
        origin=ca.if_else(turned, before.extreme, before.origin),
        extreme=ca.if_else(going * (1 - turned) * (1 - further), before.extreme, level),
        age=going * (1 - turned) * before.age + 1,
        height=going * ca.if_else(ended, height, before.height),
        length=going * ca.if_else(ended, before.age, before.length),
        sustained=counted * alike * straddles,
        rest=rest,
        excused=ca.fmax(excused - ended - rested * (1 - new_goal), 0),
    )


def _care(
    standard: Standard, before: Care, errors: Errors, waves: Waves, stepped: Value, foreseen: Value
) -> Care:
    """A step more for each half-wave that does not die down.

    All are dropped once the model has ``foreseen`` the answer to a reference that ``stepped``.
    """
    swinging = ca.mmax(waves.count) >= CAREFUL_FROM
    more = ca.mmax(waves.sustained * (waves.count >= CAREFUL_FROM))
    stalled = errors.lasting > ca.fmax(standard.settling / 2, 2 * waves.length)
    overdue = (errors.lasting > 0) * (waves.count > 0) * (waves.age > 1.5 * waves.length)
    sluggish = ca.mmax(ca.logic_or(stalled, overdue))
    less = sluggish * RELEASE / standard.settling
    proof = foreseen * ca.if_else(stepped, standard.settling, ca.fmax(before.proof - 1, 0))
    steps = (proof != 1) * ca.fmax(before.steps + more - less, 0)
    early = before.steps < TRIED
    height = swinging * ca.fmax(before.height, early * waves.height)
    length = swinging * ca.fmax(before.length, early * waves.length)
    grown = (waves.height > WORSE * ca.fmax(height, WAVE[0])) * (waves.length > WORSE * length)
    grown *= length > 0
    futile = swinging * ca.logic_or(before.futile, ca.logic_or(ca.mmax(grown), steps > MOST_CARE))
    return Care((1 - futile) * steps, proof, futile, height, length)
