"""The keywords of `NARX`, checked against a record."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from nsvb_sklearn._data.lags import Lags, is_whole, parse_lags

METHODS = ("simulation", "one_step")
MAX_DEGREE = 10


@dataclass(frozen=True)
class Settings:
    """What the user has fixed. None leaves a choice to the search."""

    y_lags: Lags | None
    u_lags: Lags | None
    degree: int | None
    feedthrough: bool
    method: str
    horizon: int | None
    max_terms: int

    @property
    def fixes_lags(self) -> bool:
        return self.y_lags is not None and self.u_lags is not None


def check_count(name: str, value: Any, least: int, most: int, also: str = "") -> int:
    if not (is_whole(value) and least <= value <= most):
        expected = f"{also}a whole number from {least} to {most}"
        raise ValueError(f"{name} must be {expected}; got {value!r}.")
    return int(value)


def read_settings(keywords: Mapping[str, Any], n_outputs: int, n_inputs: int) -> Settings:
    def is_auto(name: str) -> bool:
        return isinstance(keywords[name], str) and keywords[name] == "auto"

    def require(name: str, valid: bool, expected: str) -> None:
        if not valid:
            raise ValueError(f"{name} must be {expected}; got {keywords[name]!r}.")

    def count(name: str, least: int, most: int) -> int | None:
        value = keywords[name]
        return None if is_auto(name) else check_count(name, value, least, most, '"auto" or ')

    feedthrough, method = keywords["feedthrough"], keywords["method"]
    sample_time, forgetting = keywords["sample_time"], keywords["forgetting"]
    require("feedthrough", isinstance(feedthrough, bool | np.bool_), "True or False")
    require("method", isinstance(method, str) and method in METHODS, f"one of {METHODS}")
    timed = isinstance(sample_time, Real) and 0 < float(sample_time) < np.inf
    require("sample_time", sample_time is None or timed, "None or a positive number of seconds")
    require("forgetting", isinstance(forgetting, Real) and 0 < float(forgetting) <= 1, "in (0, 1]")
    return Settings(
        None if is_auto("y_lags") else parse_lags("y_lags", keywords["y_lags"], n_outputs),
        None
        if is_auto("u_lags")
        else parse_lags("u_lags", keywords["u_lags"], n_inputs, with_zero=bool(feedthrough)),
        count("degree", 1, MAX_DEGREE),
        bool(feedthrough),
        method,
        count("horizon", 2, 10_000),
        check_count("max_terms", keywords["max_terms"], 2, 500),
    )
