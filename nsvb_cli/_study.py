"""Fitting a model and validating it on rows that it has not seen."""

from dataclasses import dataclass, replace

import numpy as np

from nsvb_cli._errors import CommandError, collect_warnings, warn
from nsvb_cli._log import Log
from nsvb_cli._recipe import Fitted, Recipe, simpler
from nsvb_cli._terminal import remark
from nsvb_sklearn import DivergenceError, Validation

LEAST_FITTED, LEAST_VALIDATED = 20, 10


@dataclass(frozen=True, eq=False)
class Study:
    """A model and the evidence for it.

    Attributes
    ----------
    model : the one to save.
    log : every row that was read: first those ``fitted``, then those held out.
    n_fitted : the rows that the validated model was fitted on.
    validation : that model on the rows held out, if there are any.
    refitted : whether ``model`` is a second fit, on all of ``log``.
    training : ``model`` on the rows that it was fitted on.
    """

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
            saved = "that fit. Nothing shows how well it predicts."
        elif self.refitted:
            saved = f"a new fit on all {len(self.log):,} rows. The validation is of the first fit."
        else:
            saved = "the validated one, not refitted."
        return {"Fitted on": fitted, "Validated on": held_out or "nothing", "Saved model": saved}


def conduct(recipe: Recipe, log: Log, n_fitted: int, may_refit: bool, warnings: list[str]) -> Study:
    """Fit the first rows, validate on the rest and, if allowed, fit them all.

    A short step test has only a few moves of each input, so a model needs all of them. But no
    rows are then left to judge it, and it is kept only if it explains the whole log better.
    """
    fitted, held_out = log[:n_fitted], log[n_fitted:]
    if n_fitted < LEAST_FITTED or 0 < len(held_out) < LEAST_VALIDATED:
        raise CommandError(
            f"There are {n_fitted} rows to fit and {len(held_out)} to validate, but at least "
            f"{LEAST_FITTED} and {LEAST_VALIDATED} are needed. Log more, or change --holdout."
        )
    early: list[str] = []
    with collect_warnings(early):
        model, training = _fit(recipe, fitted)
    study = Study(model, log, n_fitted, None, False, training)
    later: list[str] = []
    if len(held_out):
        start = held_out.spans()[0].first_line
        with collect_warnings(later, f"In the validation, whose step 0 is line {start}: "):
            study = replace(study, validation=_validate(model, held_out))
        if may_refit:
            with collect_warnings(warnings):
                study = _refit(recipe, study)
    prefix = "In the first fit: " if study.refitted else ""
    said = {text.partition(":")[0] for text in warnings}  # the two fits differ in the figures
    warnings += [prefix + text for text in early if text.partition(":")[0] not in said] + later
    return study


def _fit(recipe: Recipe, log: Log) -> tuple[Fitted, Validation]:
    remark(f"Fitting {len(log):,} rows")
    try:
        model = recipe.fit(log)
        return model, model.validate(*log.record)
    except (ValueError, DivergenceError) as error:
        raise CommandError(f"The fit on {len(log):,} rows failed. {error}") from None


def _validate(model: Fitted, log: Log) -> Validation:
    try:
        validation = model.validate(*log.record)
    except DivergenceError as error:
        file, line = log.origin[["file", "line"]].iloc[0]
        raise CommandError(
            f"The model failed its validation, which began at {file}, line {line}. {error} "
            f"Try {simpler(model)}, or fit on logs that cover those conditions."
        ) from None
    except ValueError as error:
        raise CommandError(f"Cannot validate. {error} Hold out more with --holdout.") from None
    if (unscored := validation.scores["rmse"].isna()).any():
        raise CommandError(f"Cannot validate: no held-out row has {unscored.idxmax()!r}.")
    return validation


def _refit(recipe: Recipe, study: Study) -> Study:
    try:
        model, training = _fit(recipe, study.log)
    except CommandError as error:
        warn(f"{error} The validated model was saved.")
        return study
    with collect_warnings([]):  # the validation has said them
        rival = study.model.score(*study.log.record)
    if np.mean(training.scores["r2"]) < rival - 0.01 * (1 - rival):
        warn("A new fit on all rows explained them worse, so the validated model was saved.")
        return study
    return replace(study, model=model, training=training, refitted=True)
