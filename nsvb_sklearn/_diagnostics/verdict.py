"""Whether to control with a model, why, and what to log next."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nsvb_sklearn._diagnostics.effects import Effects
from nsvb_sklearn._diagnostics.experiment import between, duration, experiment
from nsvb_sklearn._models.model import Model
from nsvb_sklearn._models.support import DOUBTFUL, FIT, GRADES, UNFIT, Finding

_DOUBT = 0.25, 0.5
"""Of an effect. At the second, its 95% band reaches zero, and its sign is open."""

_MISS = 0.75, 1.0
"""Of the forecasts, beside assuming no change. Less may be all the work of loads."""

_SURELY = 3
"""Forecasts that beat no change by so many standard errors pass, however large the loads."""

_JOINT_DOUBT = 0.5


@dataclass(frozen=True)
class Verdict:
    """A model's ``verdict_``: whether a controller can rely on it.

    Attributes
    ----------
    grade : str
        "fit for control", "doubtful" or "not fit for control".
    reasons : list of str
        Those against the model, the gravest first, or else those for it.
    log_next : list of str
        The experiment that would improve the model, and then whatever else would.
    """

    grade: str
    reasons: list[str]
    log_next: list[str]

    def __str__(self) -> str:
        reasons, advice = ([f"- {t}" for t in each] for each in (self.reasons, self.log_next))
        return "\n".join([f"Verdict: {self.grade}", *reasons, "What to log next", *advice])


def judge(model: Model, sample_time: float | None) -> Verdict:
    """The grade is the worst that any finding leaves."""
    effects = Effects(model)
    if not len(effects.inputs):
        reason = "The model has no input that a controller could act through."
        return Verdict(UNFIT, [reason], ["Log an actuator as an input, and step it."])
    found = [
        *_of_effects(effects, sample_time),
        *_of_forecasts(effects, sample_time),
        *(model.support.findings if model.support else ()),
    ]
    found.sort(key=lambda each: -GRADES.index(each.grade))
    against = [each for each in found if each.grade != FIT]

    def words(finding: Finding) -> str:
        """Advice comes with its cause, unless that is among the reasons."""
        return finding.message if against and finding.grade == FIT else finding.advice

    advice = [*dict.fromkeys(map(words, (each for each in found if each.advice)))]
    if against:
        advice.insert(0, experiment(effects, sample_time))
    return Verdict(
        found[0].grade, [each.text for each in against or found], advice or [_enough(model)]
    )


def _grade(value: float, limits: tuple[float, float]) -> str:
    return GRADES[sum(value > limit for limit in limits)]


def _of_effects(effects: Effects, sample_time: float | None) -> Iterator[Finding]:
    """They are judged over a loop's horizon. A steady gain may be far less certain."""
    names, relative_stds = effects.model.signals.inputs, effects.relative_stds
    soon = f"Over the first {duration(effects.loop_time, sample_time)} of a step, the effect of"
    p, m = effects.model.signals.n_outputs, len(relative_stds)
    for i in effects.at_once:
        yield Finding(
            FIT,
            f"{names[i]!r} acts within its own row, and a controller sees that at its next "
            "reading. If a row holds the inputs that led up to it, move them up by one row.",
        )
    # With enough sure inputs to control by, the others may be ones that are only measured.
    enough = np.sum(relative_stds <= _DOUBT[1]) >= min(p, m)
    for name, share in zip((names[i] for i in effects.inputs), relative_stds, strict=True):
        if np.isinf(share):
            text = f"The model found no effect of {name!r}, so a controller cannot act through it."
        elif share > _DOUBT[1]:
            text = f"The effect of {name!r} is so uncertain that the log does not show its sign."
        elif share > _DOUBT[0]:
            text = f"{soon} {name!r} is known only to within {1.96 * share:.0%}."
        else:
            continue
        spare = "Name the inputs that nobody moves as measured, and leave out any that are idle."
        yield Finding(DOUBTFUL if enough else _grade(share, _DOUBT), text, spare * (m > p))
    if relative_stds.max() <= _DOUBT[0]:
        within = max(1.96 * relative_stds.max(), 0.01)
        yield Finding(FIT, f"{soon} every actuator is known to within {within:.0%}.")
        if min(p, m) > 1 and effects.joint_relative_std > _JOINT_DOUBT:
            text = "The inputs' effects are too alike, for their doubt, to steer the outputs apart."
            yield Finding(DOUBTFUL, text)
    for j in effects.unreached if effects.sizes.any() else ():
        yield Finding(DOUBTFUL, f"No actuator moves {effects.model.signals.outputs[j]!r}.")
    for i, value in effects.reversals.items():
        yield Finding(
            DOUBTFUL,
            f"In the model, the effect of {names[i]!r} changes its sign near {value:.3g}.",
            "If the plant does turn round there, keep the controller's limits on one side.",
        )


def _of_forecasts(effects: Effects, sample_time: float | None) -> Iterator[Finding]:
    signals, support = effects.model.signals, effects.model.support
    if support is None or np.isnan(effects.misses).all():
        yield Finding(DOUBTFUL, "The model holds no forecasts of rows that it had not seen.")
        return
    for i in effects.inputs[
        (support.tested[effects.inputs] == 0) & np.isfinite(effects.relative_stds)
    ]:
        text = f"{signals.inputs[i]!r} does not move in the later rows, so no forecast tested it."
        yield Finding(DOUBTFUL, text)
    ahead = f"{duration(effects.loop_time, sample_time)} ahead, on rows that it had not seen,"
    for name, miss in zip(signals.outputs, effects.misses, strict=True):
        sure = effects.n_trials * (1 - miss**2) > (_SURELY * miss) ** 2  # Fisher's F-test
        if not np.isnan(miss):
            share = f"{miss:.0%} of" if miss < 10 else "far above"
            text = f"{ahead} the error in {name!r} is {share} that of assuming no change."
            other = "Log whatever else moves the outputs, and add it to the inputs."
            grade = FIT if sure else _grade(miss, _MISS)
            yield Finding(grade, text, other * (grade != FIT))


def _enough(model: Model) -> str:
    inputs = enumerate(model.signals.inputs, model.signals.n_outputs)
    ranges = (f"{name!r} {between(model, s)}" for s, name in inputs)
    return f"Nothing, unless the loop is to run beyond this log, which has {' and '.join(ranges)}."
