"""What keeps a record from supporting its model, and which experiment would mend it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nsvb_sklearn._arrays import Array, Mask
from nsvb_sklearn._data.exceptions import DivergenceError, Message
from nsvb_sklearn._data.feedback import Innovations, innovations
from nsvb_sklearn._data.record import Record
from nsvb_sklearn._diagnostics.validation import predict_runs, r2_scores, simulate_runs
from nsvb_sklearn._diagnostics.verdict import judge
from nsvb_sklearn._models.model import Model
from nsvb_sklearn._models.support import DOUBTFUL, FIT, UNFIT, Finding

_POOR, _LEAST_SCORE = 0.5, 0.2
"""A model that leaves this share of an output's variance does not describe it."""

_FEWEST_ROWS = 20
_MOST_ROWS = 50_000
_STILL = 0.02
"""An input whose spread is below this share of its level may be a constant with some jitter."""

_TWINS = 0.999
_DETERMINED = 0.25
"""Under feedback alone, the outputs bring the largest surprise in an input down to this share."""

_SETTLING = 3
"""A run must last this many time constants."""

_INTEGRATES = 0.1
"""A mode that decays by less than this share in a whole run is an integrator."""

_FEEDTHROUGH = Message.setting("feedthrough", True)


def findings(model: Model, record: Record, feedthrough: bool | None) -> Iterator[Finding]:
    """What the user of a fit on this record is warned of, and what its verdict must heed."""
    yield from _spacing(record)
    if (rows := np.diff(record.runs(bridge=True)).sum()) < _FEWEST_ROWS:
        text = f"There are too few rows to tell a model from chance: {rows}."
        yield Finding(UNFIT, text, "Log a longer test.")
        return
    yield from _unexcited(model, record)
    record = record.head(_MOST_ROWS)
    dynamics, middle = model.dynamics, 0 * model.dynamics.scale
    linear = dynamics.linearize(dynamics.resting(middle), middle[record.n_outputs :])
    radius = np.abs(np.linalg.eigvals(linear.A)).max()
    # The run lasts this many time constants of the slowest mode. An unstable mode's are negative.
    lasts = -np.diff(record.runs(bridge=True)).max() * np.log(max(radius, 1e-300))
    settles = record.n_inputs > 0 and lasts > _INTEGRATES
    readings = record.signals[:, : record.n_outputs]
    try:
        errors = readings - predict_runs(model, record, 1)
        predicted = simulate_runs(model, record) if settles else readings - errors
    except DivergenceError as error:
        text = f"The model cannot follow its own record. {error}"
        yield Finding(UNFIT, text, "Try a linear one, or log more.")
        return
    scores = r2_scores(readings, predicted)
    exact = np.nanmin(np.nan_to_num(scores, nan=1)) > 1 - 1e-9
    if settles and lasts < _SETTLING and not exact:
        yield Finding(
            FIT,
            "The record is too short for the plant to settle: the model's slowest time constant "
            f"is {-1 / np.log(radius):.0f} samples, so its steady state is a guess.",
            "A loop corrects that. To know the steady state too, hold one step for three times "
            "that time constant.",
        )
    found = innovations(record)
    direct = linear.D.any(axis=0) | bool(feedthrough)
    open_loop = not (found and found.feedback(direct).any())
    if found and not feedthrough and not exact:
        yield from _instant_relations(model, found, errors[found.rows], direct)
    for j in np.flatnonzero(scores < _POOR).tolist():
        yield _poor(model, j, scores[j], settles, open_loop)


def _spacing(record: Record) -> Iterator[Finding]:
    advice = "Put the rows on an even clock, as with pandas' resample."
    if record.spacing.uneven:
        text = "The index is not evenly spaced, but the rows were fitted as if it were."
        yield Finding(DOUBTFUL, text, advice)
    if record.frequent(gaps := int(record.spacing.joins.sum())):
        text = f"The index has {gaps} gaps. Each ends a run, and short runs tell little."
        yield Finding(FIT, text, advice)


def _unexcited(model: Model, record: Record) -> Iterator[Finding]:
    p, names = record.n_outputs, model.signals.inputs
    inputs = record.signals[~np.isnan(record.signals[:, p:]).any(axis=1), p:]
    moving: list[int] = []
    for i in np.flatnonzero(~model.knowledge.unlinked.all(axis=0)).tolist():
        low, high = (column := inputs[:, i]).min(), column.max()
        if low == high:
            fault = f": it is always {low:.6g}"
        elif column.std() < _STILL * abs(column.mean()) and not _shows(model, record, p + i):
            fault = f": it stays within {(high - low) / 2:.2g} of {(high + low) / 2:.6g}"
        elif twins := [j for j in moving if abs(np.corrcoef(column, inputs[:, j])[0, 1]) > _TWINS]:
            fault = f" apart from {names[twins[0]]!r}: they move together"
        else:
            moving.append(i)
            continue
        text = f"Input {names[i]!r} was never excited{fault}. The model cannot tell its effect."
        if model.knowledge.measured[i]:
            yield Finding(FIT, text, f"Log a time in which {names[i]!r} changes.")
        else:
            yield Finding(DOUBTFUL, text, f"Log a test that steps {names[i]!r} on its own.")


def _shows(model: Model, record: Record, signal: int) -> bool:
    """Whether an input moves some output by more than the error of its free run."""
    record = record.head(_MOST_ROWS)
    signals = record.signals.copy()
    signals[:, signal] = model.dynamics.center[signal] + 0 * signals[:, signal]
    try:
        run, still = (simulate_runs(model, r) for r in (record, replace(record, signals=signals)))
    except DivergenceError:
        return True
    errors = signals[:, : record.n_outputs] - run
    return bool(np.any(np.nansum((run - still) ** 2, axis=0) > np.nansum(errors**2, axis=0)))


def _instant_relations(
    model: Model, found: Innovations, errors: Array, direct: Mask
) -> Iterator[Finding]:
    """Inputs that go with the outputs of their own row, which neither had time to cause."""
    errors, answers = np.nan_to_num(errors), found.feedback(direct=False)
    for i, name in enumerate(model.signals.inputs):
        own, largest = found.own[:, i], np.abs(found.own[:, i]).max()
        if largest < 1e-6 or direct[i]:
            continue
        shared = (own @ errors) ** 2 / (own @ own * np.sum(errors**2, axis=0) + 1e-300)
        if answers[i] and np.abs(found.present[:, i]).max() < _DETERMINED * largest:
            yield Finding(
                UNFIT,
                f"Input {name!r} follows from the outputs alone, as under feedback with a constant "
                "reference. Such a record shows the controller and not the plant.",
                "Step the reference, or add a test signal to the input. If instead the input acts "
                "within the sample, fit with " + _FEEDTHROUGH + ".",
            )
        elif not answers[i] and shared.max() > _POOR:
            yield Finding(
                DOUBTFUL,
                f"{model.signals.outputs[shared.argmax()]!r} jumps in the same row as input "
                f"{name!r}, which this model cannot describe.",
                "Fit with "
                + _FEEDTHROUGH
                + " or, if the inputs are logged a row late, move them up by one.",
            )


def _poor(model: Model, j: int, score: float, free: bool, open_loop: bool) -> Finding:
    if free and not model.dynamics.measurement_std[j]:
        cause = 'Noise on the readings biases the one-step fit. Try method="simulation".'
    elif model.dynamics.measurement_std[j] ** 2 > (1 - score) / 2:
        cause = "Most of the rest is noise on the readings. Log a test with larger steps."
    elif not model.signals.n_inputs:
        cause = "Its own past tells little of it. Add the inputs that drive it."
    elif not open_loop:
        cause = "A disturbance drives this loop more than its reference does. Step that further."
    else:
        cause = (
            "A disturbance or a missing input is the likely cause. Add what else drives it, or "
            "log a test with larger steps."
        )
    # Under feedback an output varies little, and no model can describe its sensor's noise.
    noise = model.dynamics.measurement_std[j] ** 2
    explains = score > max(_POOR * (1 - noise), _LEAST_SCORE)
    # A loop hides the loads that a slow plant sums up, so a good model's free run may stray too.
    trusted = open_loop or explains or judge(model, None).grade == FIT
    how = "free run" if free else "prediction one step ahead"
    return Finding(
        FIT if trusted else UNFIT,
        f"The model describes {model.signals.outputs[j]!r} poorly: on its own record, its {how} "
        f"has an R² of {score:.2f}.",
        cause,
    )
