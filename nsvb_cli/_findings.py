"""What a study means, as warnings in plain words."""

from collections.abc import Iterator

import numpy as np

from nsvb_cli._errors import collect_warnings
from nsvb_cli._recipe import Fitted, simpler
from nsvb_cli._study import Study
from nsvb_sklearn import NLSS, Validation

_POOR_FIT = 50
_LOW_COVER = 0.8
_CHANCE = 0.2
"""The share of a residual test's lags that may pass the bound before it is reported."""

_SLIGHT = 0.05
"""A long log proves correlations below this, which are of no consequence."""

_INTEGRATES = 0.1
"""The share by which a mode must decay in a run. The fit itself warns of one that is only slow."""


def findings(study: Study) -> Iterator[str]:
    if study.model.sample_time is None:
        yield (
            "There is no time column, so the model has no sample time. Name the column with "
            "--time, or give the rows' spacing with --sample-time."
        )
    yield from _unused_inputs(study)
    yield from _unsettled(study)
    if study.validation is None:
        yield "The model was not validated, and scores on fitted rows flatter it."
        return
    for name in study.log.u:
        if study.held_out.u[name].std() < 0.05 * study.fitted.u[name].std():
            yield (
                f"{name!r} barely moves in the validation rows, so they do not test its effect. "
                "Give a second test with --validate."
            )
    yield from _weak_scores(study.validation, study.model)
    yield from _correlated_residuals(study.validation)


def _unused_inputs(study: Study) -> Iterator[str]:
    model = study.model
    if isinstance(model, NLSS):
        form = model.dynamics_.form
        used = form.matrix(model.dynamics_.weights)[:, form.n_inner : -1].any(axis=0)
    else:
        read = {factor.signal for term in model.dynamics_.terms for factor in term.factors}
        used = [len(model.output_names_) + i in read for i in range(model.n_features_in_)]
    for name, is_used in zip(model.input_names_, used, strict=True):
        if not is_used:
            yield f"The model found no effect of {name!r}, so a controller cannot act through it."


def _unsettled(study: Study) -> Iterator[str]:
    with collect_warnings([]):  # held-out rows may lie outside the fitted range, as is said apart
        transition, *_ = study.model.linearize(study.log.u.mean(), study.log.y.mean())
    slowest = np.abs(np.linalg.eigvals(transition)).max(initial=0)
    if slowest > np.exp(-_INTEGRATES / study.log.origin["run"].value_counts().max()):
        yield (
            "About the log's mean, the saved model integrates or is unstable, so it never settles. "
            "If the plant does settle, log a test with longer steps."
        )


def _weak_scores(validation: Validation, model: Fitted) -> Iterator[str]:
    flags = simpler(model) if isinstance(model, NLSS) else "--y-lags 2 --degree 1"
    for name, scores in validation.scores.iterrows():
        if scores["fit"] < _POOR_FIT:
            yield (
                f"{name!r} is predicted poorly on the validation rows: the fit is "
                f"{scores['fit']:.0f}%, where their plain mean scores 0%. Log a longer test with "
                f"more steps, look for a missing input, or try {flags}."
            )
        if scores["cover"] < _LOW_COVER:
            yield (
                f"The 95% band of {name!r} holds only {scores['cover']:.0%} of the validation "
                "readings. The model is less certain than it claims."
            )


def _correlated_residuals(validation: Validation) -> Iterator[str]:
    own = np.abs(validation.autocorrelation[1:]) > validation.autocorrelation_bound.clip(_SLIGHT)
    driven = np.abs(validation.cross_correlation) > validation.cross_correlation_bound.clip(_SLIGHT)
    for j, name in enumerate(validation.scores.index):
        if own[:, j].mean() > _CHANCE:
            yield (
                f"The errors in {name!r} follow a pattern in time: there is a slow disturbance, "
                "or dynamics that the model lacks."
            )
        for i in np.flatnonzero(driven[:, j].mean(axis=0) > _CHANCE):
            largest = np.abs(validation.cross_correlation[:, j, i]).max()
            yield (
                f"The errors in {name!r} go with {validation.input_names[i]!r} on the validation "
                f"rows, with a correlation of up to {largest:.2f}: part of that input's effect is "
                "missing from the model. This matters only if the RMSE is too large for your use."
            )
