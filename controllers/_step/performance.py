"""Loop performance monitoring: an offset that lasts, an oscillation, and the detuning against it.

Both go by the readings, so that they hold however wrong the model is. A swing is a run of large
half-waves with no rest between them.
"""

from dataclasses import dataclass

import casadi as ca

from controllers._step.equations import TracedEquations
from controllers._step.estimator import Detuning
from controllers._step.expressions import clip, column
from controllers._step.readbacks import Positions
from controllers._step.readings import SensorSpec, SensorState
from controllers._step.screening import WHITE_SHARE, Innovations
from controllers._step.setpoints import Setpoints
from controllers._step.steady_state import Target
from controllers._step.structs import Struct, Value, sized

# Distances in scales, to which the noise and the sensor's steps are added.
LASTING, FAR_OFF = 0.15, 0.35  # from its setpoint, for an error to count at all, and in full
BACK = 0.12  # for its mean size, once trouble has been named
HEADWAY = 0.1  # towards its setpoint, which shows that an output is on its way
WAVE = 0.3, 0.05  # from a peak to a trough; and once detuned, lest the swing return in bursts
NEW_GOAL = 0.25  # of a reference, which excuses two half-waves
EXPLAINED = 2.0  # times a measured input's move: the half-wave that it explains
NOISIER = 3.0  # times the model's noise; more than that is not put down to the sensor

DETUNE_FROM, SWINGING_FROM = 3, 4  # half-waves
DYING = 0.7  # of the half-wave before
REGULAR = 0.7  # the logarithm by which its length may differ, so about a factor of 2
MOST_DETUNING = 10  # steps; a swing that outlasts them all is not of the loop's own making
TRIED, WORSE = 2, 2.0  # steps after which it is so much higher and slower: the gain is too low
RELEASE = 6.0  # steps in a settling time, while the loop proves sluggish


@dataclass(frozen=True, eq=False)
class PerformanceSpec(Struct):
    """What the result is held to."""

    tracked: Value = sized("outputs")  # whether an output has any weight
    rate: Value = sized("outputs")  # of the running mean of its readings
    settling: Value = sized()  # samples for which an error may last
    ripple: Value = sized("outputs")  # that an actuator's switching causes


@dataclass(frozen=True, eq=False)
class OffsetTest(Struct):
    lasting: Value = sized("outputs")  # samples off the setpoint, with no headway
    headway: Value = sized("outputs")
    one_sided: Value = sized("outputs")  # samples above it, headway or not; negative if below


@dataclass(frozen=True, eq=False)
class SettlingTest(Struct):
    mean: Value = sized("outputs")  # of the error's size
    lasting: Value = sized("outputs")  # the cumulative sum of samples off the setpoint
    mark: Value = sized("outputs")  # the least size so far, which it must beat
    falling: Value = sized("outputs")  # whether it has passed its first peak


@dataclass(frozen=True, eq=False)
class HalfWaves(Struct):
    count: Value = sized("outputs")  # half-waves since the last rest
    heading: Value = sized("outputs")  # -1 or 1, and 0 at rest
    origin: Value = sized("outputs")  # where the present one began
    extreme: Value = sized("outputs")  # and how far it has come
    age: Value = sized("outputs")
    height: Value = sized("outputs")  # of the last one
    length: Value = sized("outputs")
    sustained: Value = sized(
        "outputs"
    )  # one across the setpoint has ended, much like the one before
    near: Value = sized("outputs")  # samples near the setpoint
    excused: Value = sized("outputs")


@dataclass(frozen=True, eq=False)
class Performance(Struct):
    errors: OffsetTest
    sizes: SettlingTest
    waves: HalfWaves
    detuning: Detuning
    level: Value = sized("outputs")  # the running mean of the readings
    goal: Value = sized("observed")  # a reference when it last counted as new, or an input's mean
    input_move: Value = sized()  # how far the measured inputs have lately moved
    started: Value = sized()

    @property
    def lasting(self) -> Value:
        return ca.fmax(self.errors.lasting, self.sizes.lasting)

    @property
    def is_detuning(self) -> Value:
        """Whether the filter is detuned, or detuning has yet to have its chance with a swing."""
        begun = ca.logic_or(ca.mmax(self.waves.length) > 0, self.detuning.steps > 0)
        return begun * (ca.mmax(self.waves.count) < DETUNE_FROM + MOST_DETUNING)


def assess(
    equations: TracedEquations,
    spec: PerformanceSpec,
    sensors: SensorSpec,
    sensor_state: SensorState,
    positions: Positions,
    innovations: Innovations,
    setpoints: Setpoints,
    target: Target,
    before: Performance,
) -> Performance:
    """While someone else has the actuators, the result is not the controller's."""
    p, goal = len(equations.layout.outputs), setpoints.goals[0, :].T
    last = ca.if_else(before.started, before.level, setpoints.target_problem.state[:p])
    level = last + innovations.screening.used[:p] * spec.rate * (sensor_state.readings[:p] - last)
    error = level - _setpoint(equations, spec, setpoints, target, level)

    variance = clip(
        WHITE_SHARE * innovations.white_variance, sensors.variance, NOISIER**2 * sensors.variance
    )
    noise = ca.sqrt(variance * spec.rate / (2 - spec.rate))
    noise_band, own = 5 * noise + sensor_state.resolution, 1 - positions.manual
    change = goal - ca.if_else(before.started, before.goal, goal)
    moved = ca.fabs(change[:p]) > NEW_GOAL
    stepped = ca.logic_or(ca.mmax(moved), 1 - before.started)
    followed = column([moved, *[4 / spec.settling] * len(equations.layout.measured)])
    input_move = ca.norm_inf(
        column([before.input_move * (1 - 1 / spec.settling), *change.elements()[p:]])
    )

    foreseen = ca.mmax(ca.fabs(innovations.innovation) - HEADWAY - 5 * ca.sqrt(variance)) < 0
    named = ca.logic_or(before.lasting > spec.settling, before.waves.count >= SWINGING_FROM)
    errors = _errors(spec, before.errors, own * error, level - last, noise_band)
    # Within its band an output may do as it likes, and prices make it swing there.
    swinging = ca.if_else(spec.tracked, level, error) if equations.layout.ranked else level
    least = ca.if_else(before.detuning.steps, WAVE[1], WAVE[0]) + noise_band + 2 * spec.ripple
    waves = _waves(
        spec, before.waves, swinging, error, least, input_move, stepped, own * before.started
    )
    return Performance(
        errors=errors,
        sizes=_sizes(spec, before.sizes, own * error, noise_band, stepped, own * named),
        waves=waves,
        detuning=_detuning(spec, before.detuning, errors, waves, stepped, foreseen),
        level=level,
        goal=goal - (1 - followed) * change,
        input_move=input_move,
        started=1.0,
    )


def wanted(equations: TracedEquations, setpoints: Setpoints) -> Value:
    """The reference, within the limits."""
    reference = setpoints.goals[0, : len(equations.layout.outputs)].T
    return clip(reference, setpoints.limits[0, :].T, setpoints.limits[1, :].T)


def _setpoint(
    equations: TracedEquations,
    spec: PerformanceSpec,
    setpoints: Setpoints,
    target: Target,
    level: Value,
) -> Value:
    """The reference, or the target where a limit or a lack of actions calls for a compromise."""
    layout, p = equations.layout, len(equations.layout.outputs)
    if layout.ranked:  # all is in order from what was asked to what the target makes of it
        asked = (
            ca.if_else(spec.tracked, wanted(equations, setpoints), setpoints.limits[side, :].T)
            for side in (0, 1)
        )
        low, high = ca.fmin(next(asked), target.point[:p]), ca.fmax(next(asked), target.point[:p])
        return clip(level, low - spec.ripple, high + spec.ripple)
    short = ca.sum1(spec.tracked) > len(layout.manipulated)
    saturated = ca.norm_inf(target.active_bounds[len(layout.variables) :])
    compromise = ca.logic_or(short, ca.norm_inf(target.active_bounds[:p])) * (1 - saturated)
    setpoint = ca.if_else(compromise, target.point[:p], wanted(equations, setpoints))
    allowed = clip(level, setpoints.limits[0, :].T, setpoints.limits[1, :].T)
    return ca.if_else(spec.tracked, setpoint, allowed)


def _weight(error: Value, noise_band: Value) -> Value:
    """What a sample adds to the cumulative sum that shows a lasting error (Page, 1954)."""
    return clip((ca.fabs(error) - LASTING - noise_band / 4) / (FAR_OFF - LASTING), -1, 1)


def _errors(
    spec: PerformanceSpec, before: OffsetTest, error: Value, move: Value, noise_band: Value
) -> OffsetTest:
    """An output that follows a ramp, or warms up at full power, is off but on its way."""
    weight = _weight(error, noise_band)
    headway = ca.fmax(before.headway - ca.sign(error) * move, 0)
    stays = (weight > 0) * (headway < HEADWAY + noise_band)
    side = (weight > 0) * ca.sign(error)
    return OffsetTest(
        lasting=stays * (before.lasting + weight),
        headway=stays * headway,
        one_sided=side * (ca.fmax(side * before.one_sided, 0) + weight),
    )


def _sizes(
    spec: PerformanceSpec,
    before: SettlingTest,
    error: Value,
    noise_band: Value,
    new: Value,
    named: Value,
) -> SettlingTest:
    """An output that wanders or swings makes headway time and again, but none for good.

    So only a new low of the error's size counts, and gains it half a settling time. A ``new``
    reference begins afresh. Once any trouble has been ``named``, only a small mean size ends it.
    """
    size, settling = ca.fabs(error), spec.settling
    mean = before.mean + (size - before.mean) / (settling / 4)
    mark = ca.if_else(before.falling, before.mark, ca.fmax(before.mark, size))
    beaten = size < mark - HEADWAY
    summed = ca.if_else(beaten, ca.fmin(before.lasting, settling / 2), before.lasting)
    summed = (1 - new) * ca.fmax(summed + _weight(error, noise_band), 0)
    lasting = ca.if_else(named, (mean > BACK + noise_band / 4) * (settling + 1), summed)
    return SettlingTest(
        mean=mean,
        lasting=lasting,
        mark=(lasting > 0) * ca.if_else(beaten, size, mark),
        falling=(lasting > 0) * ca.logic_or(before.falling, beaten),
    )


def _waves(
    spec: PerformanceSpec,
    before: HalfWaves,
    level: Value,
    error: Value,
    least: Value,
    input_move: Value,
    new_goal: Value,
    counting: Value,
) -> HalfWaves:
    """A half-wave has ended once the level has come back from its extreme by ``least``.

    It does not count if the ``input_move`` of the measured inputs is enough to explain it.
    """
    near = (ca.fabs(error) < least / 2) * (before.near + 1)
    rested = near > ca.fmax(spec.settling, before.length) / 2
    going = counting * (1 - rested) * (before.age < 3 * spec.settling)

    away = level - before.extreme
    further = before.heading * away > 0
    turned = (1 - further) * (ca.fabs(away) > ca.if_else(before.heading, least, least / 2))
    ended = turned * (before.heading != 0)
    excused = ca.fmax(before.excused, 2 * new_goal)
    height = ca.fabs(before.extreme - before.origin)
    regular = ca.fabs(ca.log(before.age / before.length)) < REGULAR
    alike = (height > DYING * before.height) * regular
    counted = (
        ended
        * (excused == 0)
        * (height > EXPLAINED * input_move)
        * ca.logic_or(alike, height > WAVE[0])
    )
    # Feedback swings about its setpoint. What rings to one side of it is the plant itself.
    setpoint = level - error
    straddles = (before.origin - setpoint) * (before.extreme - setpoint) <= 0
    return HalfWaves(
        count=going * (before.count + counted),
        heading=going * ca.if_else(turned, ca.sign(away), before.heading),
        origin=ca.if_else(turned, before.extreme, before.origin),
        extreme=ca.if_else(going * (1 - turned) * (1 - further), before.extreme, level),
        age=going * (1 - turned) * before.age + 1,
        height=going * ca.if_else(ended, height, before.height),
        length=going * ca.if_else(ended, before.age, before.length),
        sustained=counted * alike * straddles,
        near=near,
        excused=ca.fmax(excused - ended - rested * (1 - new_goal), 0),
    )


def _detuning(
    spec: PerformanceSpec,
    before: Detuning,
    errors: OffsetTest,
    waves: HalfWaves,
    stepped: Value,
    foreseen: Value,
) -> Detuning:
    """A step more for each half-wave that does not die down.

    All are dropped once the model has ``foreseen`` the answer to a reference that ``stepped``.
    """
    swinging = ca.mmax(waves.count) >= DETUNE_FROM
    more = ca.mmax(waves.sustained * (waves.count >= DETUNE_FROM))
    stalled = ca.fabs(errors.one_sided) > ca.fmax(spec.settling / 2, waves.length)
    overdue = (errors.lasting > 0) * (waves.count > 0) * (waves.age > 1.5 * waves.length)
    sluggish = ca.mmax(ca.logic_or(stalled, overdue))
    less = sluggish * RELEASE / spec.settling
    probation = foreseen * ca.if_else(stepped, spec.settling, ca.fmax(before.probation - 1, 0))
    passed = (probation > 0) * (probation <= 1)
    steps = (1 - passed) * ca.fmax(before.steps + more - less, 0)
    early = before.steps < TRIED
    height = swinging * ca.fmax(before.height, early * waves.height)
    length = swinging * ca.fmax(before.length, early * waves.length)
    grown = (waves.height > WORSE * ca.fmax(height, WAVE[0])) * (waves.length > WORSE * length)
    grown *= length > 0
    futile = swinging * ca.logic_or(
        before.futile, ca.logic_or(ca.mmax(grown), steps > MOST_DETUNING)
    )
    return Detuning((1 - futile) * steps, probation, futile, height, length)
