"""Which family of model to fit, and what the user has fixed of it."""

from dataclasses import dataclass

from nsvb_cli._errors import CommandError
from nsvb_cli._log import Log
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
    """``structure`` holds the keywords of the family's estimator that flags gave."""

    family: str
    structure: dict[str, int]
    feedthrough: bool

    def __post_init__(self) -> None:
        for flag, family in map(_FLAGS.__getitem__, self.structure):
            if family != self.family:
                raise CommandError(f"{flag} needs --family {family}, and not {self.family}.")

    def fit(self, log: Log) -> Fitted:
        if self.family == "auto":
            return identify(*log.record, self.feedthrough, sample_time=log.sample_time)
        model = (NLSS if self.family == "nlss" else NARX)(feedthrough=self.feedthrough)
        return model.set_params(**self.structure, sample_time=log.sample_time).fit(*log.record)


def simpler(model: Fitted) -> str:
    """The flags for a linear model of the same family."""
    return "--family nlss --curves 0" if isinstance(model, NLSS) else "--degree 1"
