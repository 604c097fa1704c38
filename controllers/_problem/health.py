"""The state of a loop: one code, which has the same number in Python, C and the FMU."""

from enum import IntEnum
from typing import NamedTuple, Self


class HealthCode(IntEnum):
    """What there is to say of a step. All from ``DISAGREES`` on are faults.

    The manual's page on control gives the sign of each.
    """

    OK = 0
    LIMITED = 1
    ITERATION_LIMIT = 2
    FAILED = 3
    DISAGREES = 4
    NO_EFFECT = 5
    SENSOR_STUCK = 6
    SENSOR_DEAD = 7
    NOT_FOLLOWING = 8
    SATURATED = 9
    OFF_REFERENCE = 10
    SWINGING = 11
    READBACK_DEAD = 12
    REFERENCE_GIVEN_UP = 13
    LIMIT_GIVEN_UP = 14
    SENSOR_SLOW = 15

    @property
    def is_fault(self) -> bool:
        """Whether someone should see to the plant."""
        return self >= HealthCode.DISAGREES

    @property
    def concedes(self) -> bool:
        """Whether a limit or a reference is missed on purpose."""
        return self in (
            HealthCode.LIMITED,
            HealthCode.REFERENCE_GIVEN_UP,
            HealthCode.LIMIT_GIVEN_UP,
        )

    @property
    def trips(self) -> bool:
        """Whether the controller can no longer see or act, so that a safe action takes over."""
        return HealthCode.DISAGREES <= self <= HealthCode.NOT_FOLLOWING


BOUNDS = ("u_min", "u_max", "y_min", "y_max", "reference")
"""What can stand in the way of a limit or a reference, as C and the FMU number it."""


class _Finding(NamedTuple):
    code: HealthCode
    signal: str | None = None


class Health(_Finding):
    """The gravest thing that the last step found. It unpacks as its code and its signal.

    Where an output's limit or reference is given up, its ``bound`` is the cause: a setting and its
    signal, as in ``("u_max", "steam")``. Otherwise that is None.

    Attributes
    ----------
    code : HealthCode
        ``OK`` while all is well, and before the first step.
    signal : str or None
        The name of the output or input that it is about.
    """

    bound: tuple[str, str] | None = None

    def __new__(
        cls, code: HealthCode, signal: str | None = None, bound: tuple[str, str] | None = None
    ) -> Self:
        health = super().__new__(cls, code, signal)
        health.bound = bound
        return health


TEXTS = {
    HealthCode.OK: "solved",
    HealthCode.LIMITED: "limited: the tightened limits keep an output from its reference",
    HealthCode.ITERATION_LIMIT: "iteration limit",
    HealthCode.FAILED: "failed: a plan was not found, and a simpler law acts",
    HealthCode.DISAGREES: "fault: the readings have stopped agreeing with the model",
    HealthCode.NO_EFFECT: "fault: an actuator seems to have no effect, or a load outweighs it",
    HealthCode.SENSOR_STUCK: "fault: a sensor is stuck",
    HealthCode.SENSOR_DEAD: "fault: a sensor is dead",
    HealthCode.NOT_FOLLOWING: "fault: an actuator does not follow its commands",
    HealthCode.SATURATED: "fault: an actuator is saturated, and an output stays off its reference",
    HealthCode.OFF_REFERENCE: "fault: an output stays off its reference",
    HealthCode.SWINGING: "fault: an output keeps swinging",
    HealthCode.READBACK_DEAD: "fault: the readback of an actuator is dead",
    HealthCode.REFERENCE_GIVEN_UP: "fault: a reference cannot be met, and is given up",
    HealthCode.LIMIT_GIVEN_UP: "fault: a limit cannot be kept, and is given up",
    HealthCode.SENSOR_SLOW: "fault: a sensor has lost its noise, and seems to be slow",
}
"""With no signal's name, as C and the FMU give them."""
