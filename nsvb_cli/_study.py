"""Fitting a model and validating it on rows that it has not seen."""

from dataclasses import dataclass, replace

from nsvb_cli._errors import CommandError, collect_warnings, message_of, warn
from nsvb_cli._reader import Log
from nsvb_cli._recipe import Fitted, Recipe
from nsvb_cli._terminal import remark
from nsvb_sklearn import DivergenceError, Validation

LEAST_FITTED, LEAST_VALIDATED = 20, 10


@dataclass(frozen=True, eq=False)
class Study:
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

    recipe: Recipe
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


def conduct(recipe: Recipe, log: Log, n_fitted: int, may_refit: bool, warnings: list[str]) -> Study:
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
        model, training = _fit(recipe, fitted)
    with collect_warnings(later, "In the validation: ", held_out.worded):
        validation = _validate(recipe, model, fitted, held_out) if len(held_out) else None
    study = Study(recipe, model, log, n_fitted, validation, False, training)
    last: list[str] = []
    if validation and may_refit:
        with collect_warnings(last):
            study = _refit(study)
    prefix = "In the first fit: " if study.refitted else ""
    said = {text.partition(":")[0] for text in last}  # the two fits differ in the figures
    early = [prefix + text for text in early if text.partition(":")[0] not in said]
    warnings += last + early + later
    return study


def _fit(recipe: Recipe, log: Log) -> tuple[Fitted, Validation]:
    remark(f"Fitting {len(log):,} rows")
    try:
        model = recipe.fit(log)
        return model, model.validate(*log.record)
    except (ValueError, DivergenceError) as error:
        cause = log.worded(message_of(error))
        raise CommandError(f"The fit on {len(log):,} rows failed. {cause}") from None


def _validate(recipe: Recipe, model: Fitted, fitted: Log, log: Log) -> Validation:
    try:
        validation = model.validate(*log.record, for_verdict=True)
    except DivergenceError as error:
        file, line = log.origin[["file", "line"]].iloc[0]
        linear = recipe.linear(model)
        other = f", or try {linear.flags}" if try_out(linear, fitted, log) else ""
        raise CommandError(
            f"The model failed its validation, which began at {file}, line {line}. "
            f"{log.worded(error.message)} Fit on logs that cover those conditions{other}."
        ) from None
    except ValueError as error:
        raise CommandError(f"Cannot validate. {error} Hold out more with --holdout.") from None
    if (unscored := validation.scores["rmse"].isna()).any():
        raise CommandError(f"Cannot validate: no held-out row has {unscored.idxmax()!r}.")
    return validation


def try_out(recipe: Recipe, fitted: Log, held_out: Log) -> Validation | None:
    """Another recipe's validation, so that only one that works is advised."""
    try:
        with collect_warnings([]):
            return recipe.fit(fitted).validate(*held_out.record)
    except (ValueError, DivergenceError):
        return None


def _refit(study: Study) -> Study:
    """A short step test has only a few moves of each input, so a model needs all of them.

    The new fit judges itself by its own forecasts. It is kept even if it raises a doubt.
    """
    said: list[str] = []
    try:
        with collect_warnings(said, wording=study.log.worded):
            model, training = _fit(study.recipe, study.log)
    except CommandError as error:
        warn(f"{error} The validated model was saved.")
        return study
    for message in said:
        warn(message)
    return replace(study, model=model, training=training, refitted=True)
