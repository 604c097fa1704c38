"""What there is to tell of one sample."""

from dataclasses import dataclass

from controllers import Health
from nsvb_cli._runtime.pilot import Mode
from nsvb_cli._runtime.sample import Array


@dataclass(frozen=True, eq=False)
class Row:
    """Values that are not known are NaN."""

    tick: int
    date: float  # seconds since 1970
    observation: Array
    found: Array  # the actuators' values as they were read
    left: Array  # and after any write
    proposal: Array
    reference: Array
    mode: Mode
    health: Health | None  # None if the agent took no step
    notes: tuple[str, ...]
    delay: float  # seconds from the sample's time to the end of its step
