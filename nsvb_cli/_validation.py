"""Fitting a model, validating it on rows that it has not seen, and warning of what that shows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from nsvb_cli._errors import CommandError, collect_warnings, message_of, warn
from nsvb_cli._fit_options import FitOptions, Fitted
from nsvb_cli._reader import Log
from nsvb_cli._terminal import remark
from nsvb_sklearn import DivergenceError, StepResponse, Validation

LEAST_FITTED, LEAST_VALIDATED = 20, 10

_POOR, _BETTER = 0.5, 0.9
_LOW_COVER, _STILL = 0.8, 0.05
_CHANCE = 0.2
"""The share of a residual test's lags that may pass the bound before it is reported."""

_SLIGHT = 0.05
"""A long log proves correlations below this, which are of no consequence."""


@dataclass(frozen=True, eq=False)
class ValidatedFit:
    """A model and the evidence for it.

    Attributes
    ----------
    model : the one to save.
    log : the ``fitted`` rows, and then those ``held_out``.
    n_fitted : the rows that the validated model was fitted on.
    validation : that model on the rows held out, if there are any.
    refitted : whether ``model`` is a second fit, on all of ``log``.
    training : ``model`` on the rows that it was fitted on.
    """

    options: FitOptions
    model: Fitted
    log: Log
    n_fitted: int
    validation: Validation | None
    refitted: bool
    training: Validation

    @property
    def fitted(self) -> Log:
        return self.log[: self.n_fitted]

    @property
    def held_out(self) -> Log:
        return self.log[self.n_fitted :]

    def account(self) -> dict[str, str]:
        """Which rows served for what, in words."""
        fitted, held_out = (
            "; ".join(map(str, log.spans())) for log in (self.fitted, self.held_out)
        )
        if self.validation is None:
            saved = "that fit. Only its own forecasts show how well it predicts."
        elif self.refitted:
            saved = f"a new fit on all {len(self.log):,} rows. The validation is of the first fit."
        else:
            saved = "the validated one, not refitted."
        return {"Fitted on": fitted, "Validated on": held_out or "nothing", "Saved model": saved}


def fit_and_validate(
    options: FitOptions, log: Log, n_fitted: int, may_refit: bool, warnings: list[str]
) -> ValidatedFit:
    """Fit the first rows, validate on the rest and, if allowed, fit them all."""
    fitted, held_out = log[:n_fitted], log[n_fitted:]
    if n_fitted < LEAST_FITTED or 0 < len(held_out) < LEAST_VALIDATED:
        raise CommandError(
            f"There are {n_fitted} rows to fit and {len(held_out)} to validate, but at least "
            f"{LEAST_FITTED} and {LEAST_VALIDATED} are needed. Log more, or change --holdout."
        )
    early: list[str] = []
    later: list[str] = []
    with collect_warnings(early, wording=log.worded):
        model, training = _fit(options, fitted)
    with collect_warnings(later, "In the validation: ", held_out.worded):
        validation = _validate(options, model, fitted, held_out) if len(held_out) else None
    fit = ValidatedFit(options, model, log, n_fitted, validation, False, training)
    last: list[str] = []
    if validation and may_refit:
        with collect_warnings(last):
            fit = _refit(fit)
    prefix = "In the first fit: " if fit.refitted else ""
    said = {text.partition(":")[0] for text in last}  # the two fits differ in the figures
    early = [prefix + text for text in early if text.partition(":")[0] not in said]
    warnings += last + early + later
    return fit


def _fit(options: FitOptions, log: Log) -> tuple[Fitted, Validation]:
    remark(f"Fitting {len(log):,} rows")
    try:
        model = options.fit(log)
        return model, model.validate(*log.record)
    except (ValueError, DivergenceError) as error:
        cause = log.worded(message_of(error))
        raise CommandError(f"The fit on {len(log):,} rows failed. {cause}") from None


def _validate(options: FitOptions, model: Fitted, fitted: Log, log: Log) -> Validation:
    try:
        validation = model.validate(*log.record, for_verdict=True)
    except DivergenceError as error:
        file, line = log.origin[["file", "line"]].iloc[0]
        linear = options.linear(model)
        other = f", or try {linear.flags}" if _try_out(linear, fitted, log) else ""
        raise CommandError(
            f"The model failed its validation, which began at {file}, line {line}. "
            f"{log.worded(error.message)} Fit on logs that cover those conditions{other}."
        ) from None
    except ValueError as error:
        raise CommandError(f"Cannot validate. {error} Hold out more with --holdout.") from None
    if (unscored := validation.scores["rmse"].isna()).any():
        raise CommandError(f"Cannot validate: no held-out row has {unscored.idxmax()!r}.")
    return validation


def _try_out(options: FitOptions, fitted: Log, held_out: Log) -> Validation | None:
    """Other options' validation, so that only one that works is advised."""
    try:
        with collect_warnings([]):
            return options.fit(fitted).validate(*held_out.record)
    except (ValueError, DivergenceError):
        return None


def _refit(fit: ValidatedFit) -> ValidatedFit:
    """A short step test has only a few moves of each input, so a model needs all of them.

    The new fit judges itself by its own forecasts. It is kept even if it raises a doubt.
    """
    said: list[str] = []
    try:
        with collect_warnings(said, wording=fit.log.worded):
            model, training = _fit(fit.options, fit.log)
    except CommandError as error:
        warn(f"{error} The validated model was saved.")
        return fit
    for message in said:
        warn(message)
    return replace(fit, model=model, training=training, refitted=True)


def findings(fit: ValidatedFit, response: StepResponse) -> Iterator[str]:
    """What a fit shows, as warnings in plain words."""
    if fit.model.sample_time is None:
        yield (
            "There is no time column, so the model has no sample time. Name the column with "
            "--time, or give the rows' spacing with --sample-time."
        )
    known = fit.model.knowledge_
    expected = ~known.measured & ~known.unlinked.all(axis=0)
    for name in fit.log.u.columns[expected & ~response.mean.any(axis=(0, 1))]:
        yield f"The model found no effect of {name!r}, so a controller cannot act through it."
    if not response.settles and not known.integrating.any():
        yield (
            "About the log's mean, the saved model integrates or is unstable, or it settles far "
            "outside the log. If the plant does settle, the model does not know where."
        )
    if fit.validation is None:
        yield "The model was not validated, and scores on fitted rows flatter it."
        return
    for name in fit.log.u.columns[fit.held_out.u.std() < _STILL * fit.log.u.std()]:
        yield f"{name!r} barely moves in the validation rows, so they do not test its effect."
    yield from _weak_scores(fit, fit.validation)
    yield from _correlated_residuals(fit.validation)


def _weak_scores(fit: ValidatedFit, validation: Validation) -> Iterator[str]:
    errors = validation.scores["rmse"]
    shares = errors / np.maximum(fit.fitted.y.std(), fit.held_out.y.std())
    linear, other = fit.options.linear(fit.model), ""
    if (poor := shares > _POOR).any() and linear != fit.options:
        tried = _try_out(linear, fit.fitted, fit.held_out)
        if tried and (tried.scores["rmse"] < _BETTER * errors)[poor].all():
            other = f" A linear model does better there: {linear.flags}"
    for name, scores in validation.scores.iterrows():
        if poor[name]:
            yield (
                f"{name!r} is predicted poorly on the validation rows: the free run misses it by "
                f"{shares[name]:.0%} of its spread.{other}"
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
