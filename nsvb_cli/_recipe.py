"""Which family of model to fit, and what the user has fixed of it."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

from nsvb_cli._errors import CommandError
from nsvb_cli._reader import Log
from nsvb_sklearn import NARX, NLSS, identify

Fitted = NARX | NLSS

_FLAGS = {
    "y_lags": ("--y-lags", "narx"),
    "u_lags": ("--u-lags", "narx"),
    "degree": ("--degree", "narx"),
    "order": ("--order", "nlss"),
    "n_curves": ("--curves", "nlss"),
}


@dataclass(frozen=True)
class Recipe:
    """``structure`` holds the keywords of the family's estimator that flags gave.

    ``known`` holds those that say what is known of the plant.
    """

    family: str
    structure: dict[str, int]
    feedthrough: bool | None
    n_jobs: int | None = None
    known: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for flag, family in map(_FLAGS.__getitem__, self.structure):
            if family != self.family:
                raise CommandError(f"{flag} needs --family {family}, and not {self.family}.")

    def fit(self, log: Log) -> Fitted:
        feedthrough: bool | Literal["auto"] = (
            "auto" if self.feedthrough is None else self.feedthrough
        )
        if self.family == "auto":
            return identify(
                *log.record,
                feedthrough,
                **self.known,
                sample_time=log.sample_time,
                n_jobs=self.n_jobs,
            )
        model = (NLSS if self.family == "nlss" else NARX)(
            feedthrough=feedthrough, **self.known, n_jobs=self.n_jobs
        )
        return model.set_params(**self.structure, sample_time=log.sample_time).fit(*log.record)

    def linear(self, model: Fitted) -> "Recipe":
        """The same, for a linear model of the family that ``model`` has."""
        if isinstance(model, NLSS):
            return replace(self, family="nlss", structure=self.structure | {"n_curves": 0})
        return replace(self, family="narx", structure=self.structure | {"degree": 1})

    @property
    def flags(self) -> str:
        given = [f"{_FLAGS[key][0]} {value}" for key, value in self.structure.items()]
        return " ".join([f"--family {self.family}", *given])
