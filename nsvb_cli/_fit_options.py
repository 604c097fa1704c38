"""The flags of ``nsvb fit`` that shape the model, as an estimator and its keywords."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from nsvb_cli._errors import CommandError, as_flag
from nsvb_cli._reader import Log
from nsvb_sklearn import NARX, NLSS, SignalName, identify

Fitted = NARX | NLSS

_FAMILY_OF = {
    "y_lags": "narx",
    "u_lags": "narx",
    "degree": "narx",
    "order": "nlss",
    "n_curves": "nlss",
}


@dataclass(frozen=True)
class FitOptions:
    """``structure`` holds the keywords of the family's estimator that flags gave.

    ``known`` holds those that say what is known of the plant.
    """

    family: str
    structure: dict[str, int]
    feedthrough: bool | None
    n_jobs: int | None = None
    known: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for keyword in self.structure:
            if (family := _FAMILY_OF[keyword]) != self.family:
                raise CommandError(
                    f"{as_flag(keyword)} needs --family {family}, and not {self.family}."
                )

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

    def linear(self, model: Fitted) -> "FitOptions":
        """The same, for a linear model of the family that ``model`` has."""
        if isinstance(model, NLSS):
            return replace(self, family="nlss", structure=self.structure | {"n_curves": 0})
        return replace(self, family="narx", structure=self.structure | {"degree": 1})

    @property
    def flags(self) -> str:
        given = [as_flag(key, value) for key, value in self.structure.items()]
        return " ".join([f"--family {self.family}", *given])


@dataclass(frozen=True)
class KnownFlags:
    """The words after each flag. A signal may be named as ``inputs`` or ``outputs`` name it."""

    inputs: Sequence[str]
    outputs: Sequence[str]
    gain: Sequence[str]
    dead_time: Sequence[str]
    integrating: Sequence[str]
    measured: Sequence[str]

    def keywords(self, log: Log) -> dict[str, Any]:
        def input_of(flag: str, word: str) -> str:
            return _signal(flag, word, "--inputs", self.inputs, [*log.u.columns])

        def output_of(flag: str, word: str) -> str:
            return _signal(flag, word, "--outputs", self.outputs, [*log.y.columns])

        def by_pair(flag: str, words: Sequence[str]) -> dict[str, dict[str, Any]]:
            if len(words) % 3:
                raise CommandError(
                    f"{flag} takes an input, an output and a value, such as 5:20 for a range; "
                    f"got {[*words]}."
                )
            found: dict[str, dict[str, Any]] = {}
            for source, target, value in zip(words[::3], words[1::3], words[2::3], strict=True):
                name, own = input_of(flag, source), found.setdefault(output_of(flag, target), {})
                if name in own:
                    raise CommandError(f"{flag} is given twice for {source!r} and {target!r}.")
                own[name] = _value(flag, value)
            return found

        keywords = {
            "gains": by_pair("--gain", self.gain),
            "dead_times": by_pair("--dead-time", self.dead_time),
            "integrating": [output_of("--integrating", word) for word in self.integrating],
            "measured": [input_of("--measured", word) for word in self.measured],
        }
        return {name: value for name, value in keywords.items() if value}


def _signal(flag: str, word: str, among: str, typed: Sequence[str], names: list[str]) -> str:
    if word in typed and len(typed) == len(names):
        return names[typed.index(word)]
    if (name := SignalName.resolve(word, names)) not in names:
        raise CommandError(f"{flag} names {word!r}, but {among} are {names}.")
    return name


def _value(flag: str, word: str) -> Any:
    if flag == "--gain" and word in ("+", "-"):
        return word
    low, colon, high = word.partition(":")
    try:
        return tuple(float(end) if end else None for end in (low, high)) if colon else float(word)
    except ValueError:
        kinds = "+, -, 0" if flag == "--gain" else "a number of samples"
        raise CommandError(f"{flag} takes {kinds} or a range such as 5:20; got {word!r}.") from None
