"""The records that `screening` and `estimator` hand each other."""

from dataclasses import dataclass

import casadi as ca

from controllers._problem.layout import Layout, Slot
from controllers._step.equations import by_slot
from controllers._step.records import Record, Value, sized

LEAP = 10.0  # scales; no signal moves this far in one sample unless its sensor does
CARE_FACTOR = 8.0  # by which each step of care divides the filter's process noise


@dataclass(frozen=True, eq=False)
class Estimate(Record):
    """The disturbance in an output's equation is a constant plus a slope on each measured input."""

    mean: Value = sized("estimate")  # the lags, the constants, the slopes
    covariance: Value = sized("estimate", "estimate")
    withheld: Value = sized("estimate")  # corrections that the plan has yet to see
    history: Value = sized("history")  # the inputs, which are known

    def smoothed(self, layout: Layout) -> tuple[dict[Slot, Value], Value]:
        """What the plan goes by: every slot, and the disturbance."""
        mean = self.mean - self.withheld
        known = by_slot(layout.lags, mean) | by_slot(layout.history, self.history)
        return known, disturbance_in(mean, layout)


def disturbance_in(mean: Value, layout: Layout) -> Value:
    return ca.reshape(mean[len(layout.lags) :], len(layout.outputs), -1).T


@dataclass(frozen=True, eq=False)
class Care(Record):
    """Against a swing, the filter expects smaller disturbances. That lowers the loop's gain, and
    unlike a lower gain of the regulator it still holds a plant that is unstable.

    More noise on the readings would end at the same gain. But it would get there at once, and so
    keep the estimate at a peak of the swing, where this way takes its mean.
    """

    steps: Value = sized()
    proof: Value = sized()  # samples for which the model must yet foresee a reference's step
    futile: Value = sized()  # the present swing has outlasted them all, or grown with them
    height: Value = sized("outputs")  # the most of its first half-waves
    length: Value = sized("outputs")

    @property
    def share(self) -> Value:
        """Of the process noise that is left."""
        return CARE_FACTOR**-self.steps


@dataclass(frozen=True, eq=False)
class Screening(Record):
    """One sample's readings, and what to make of them."""

    readings: Value = sized("observed")
    used: Value = sized("observed")
    ordinary: Value = sized("outputs")  # it corrects the estimate
    jumped: Value = sized("outputs")  # it replaces the estimate's level
    variance: Value = sized("outputs")  # of its noise
    alarm: Value = sized()  # from 0, all is quiet, to 1
