"""The structs with which ``switching.h`` rounds a plan to the levels of its actuators.

They are in physical units, so that an action is exactly a level. A level is a span of values: one
value, or all from ``u_least`` up.
"""

from dataclasses import dataclass

from controllers._step.structs import Struct, Value, sized


@dataclass(frozen=True, eq=False)
class Levels(Struct):
    lows: Value = sized("actions", "levels")
    highs: Value = sized("actions", "levels")
    count: Value = sized("actions")  # with one level and a hold, every change is a switch
    widest_gap: Value = sized("actions")
    hold: Value = sized("actions")
    opposed: Value = sized("actions", "actions")  # both cost, and each only undoes the other
    idle: Value = sized()  # only a limit gives cause to switch


@dataclass(frozen=True, eq=False)
class SwitchState(Struct):
    known: Value = sized()  # there has been a step
    given: Value = sized("actions")  # the controller's last action
    last: Value = sized("actions")  # what acted, or NaN if that is not known
    age: Value = sized("actions")  # samples since it last switched
    wish: Value = sized("actions")  # the last action before it was rounded
    debt: Value = sized("actions")  # the sum of what rounding has taken off
    trim: Value = sized("outputs")  # in scales, on a reference, so that its ripple has no mean
