"""What a check of a controller found."""

from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from controllers._problem.model import Array

VERDICTS = ("passes", "doubtful", "fails")


class Responses(NamedTuple):
    """Of one controller on all the plants, as `CheckReport` describes them."""

    scores: pd.DataFrame
    outputs: Array
    actions: Array


@dataclass(frozen=True, eq=False)
class CheckReport:
    """The result of `NMPCAgent.check`, for ``n`` samples, ``p`` outputs and ``m`` actions.

    Attributes
    ----------
    verdict : "passes", "doubtful" or "fails"
    reasons : list of str
    scores : DataFrame with a row for each ``stretch`` and ``plant``
        ``settling_time`` until the outputs stay within 2.5% of a scale from their end, which is 5%
        of a step, and infinite if they do not. ``overshoot`` as a share of a reference step.
        ``error``, the largest from the reference after a disturbance and the RMS under noise, and
        ``excess`` over the output limits, both in scales. ``travel``, the sum of the actions'
        moves as a share of their ranges. Whether the plant was ``lost``. ``mean_error``, the mean
        distance from the reference, in scales. A ``scenario`` is one stretch, and in place of the
        first three has its ``cost``, the ``time_outside`` the limits, and the actions' ``switches``
        between their levels, or else to and from ``u_min``.
    time : ndarray of shape (n,)
        All times are in seconds or, if the model has no sample time, in samples.
    references : ndarray of shape (n, p)
        NaN for an output that floats.
    outputs, actions : ndarray of shape (plants, n, p) and (plants, n, m)
        The true outputs, with no noise. The first plant is the model itself.
    output_limits, action_limits : DataFrame with the rows ``low`` and ``high``
        Their columns have the signals' names.
    baseline : named tuple or None
        The ``scores``, ``outputs`` and ``actions`` of the PI, if one was given. On a ``scenario``,
        thermostats otherwise take its place.
    stresses : DataFrame with a row for each ``stress`` and ``plant``
        Changes of the plant and faults of its instruments. Whether one is ``within_margins`` of
        the tuning, whether the plant was ``lost``, the ``health`` and its ``signal`` at the end,
        and whether the loop thereby ``failed``. It is empty for a ``scenario``.
    scenario : DataFrame or None
        The one that was given, with every column that it could have had.
    """

    verdict: str
    reasons: list[str]
    scores: pd.DataFrame
    time: Array
    references: Array
    outputs: Array
    actions: Array
    output_limits: pd.DataFrame
    action_limits: pd.DataFrame
    baseline: Responses | None = None
    stresses: pd.DataFrame = field(default_factory=pd.DataFrame)
    scenario: pd.DataFrame | None = None

    def __str__(self) -> str:
        return "\n".join([f"Verdict: {self.verdict}", *(f"- {text}" for text in self.reasons)])
