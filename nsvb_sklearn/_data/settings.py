"""The keywords of the estimators, checked against a record."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from nsvb_sklearn._data.exceptions import Message
from nsvb_sklearn._data.lags import Lags, is_whole, parse_lags

METHODS = ("simulation", "one_step")
MAX_DEGREE, MAX_ORDER, MAX_CURVES = 10, 40, 12


@dataclass(frozen=True)
class SearchSettings:
    """What the user has fixed. None leaves a choice to the search."""

    y_lags: Lags | None = None
    u_lags: Lags | None = None
    degree: int | None = None
    feedthrough: bool | None = None
    method: str = METHODS[0]
    horizon: int | None = None
    max_terms: int = 60
    order: int | None = None
    n_curves: int | None = None
    n_jobs: int | None = None

    @property
    def fixes_lags(self) -> bool:
        return self.y_lags is not None and self.u_lags is not None


def check_count(name: str, value: Any, least: int, most: int, also: str = "") -> int:
    if not (is_whole(value) and least <= value <= most):
        expected = f"{also}a whole number from {least} to {most}"
        raise ValueError(Message.setting(name) + f" must be {expected}; got {value!r}.")
    return int(value)


def read_settings(keywords: Mapping[str, Any], n_outputs: int, n_inputs: int) -> SearchSettings:
    """Those of `NARX`."""
    feedthrough, method = _read_common(keywords), keywords["method"]
    _require(keywords, "method", isinstance(method, str) and method in METHODS, f"one of {METHODS}")
    y_lags, u_lags = keywords["y_lags"], keywords["u_lags"]
    with_zero = bool(feedthrough)
    return SearchSettings(
        None if _is_auto(y_lags) else parse_lags("y_lags", y_lags, n_outputs),
        None if _is_auto(u_lags) else parse_lags("u_lags", u_lags, n_inputs, with_zero=with_zero),
        _count(keywords, "degree", 1, MAX_DEGREE),
        feedthrough,
        method,
        _count(keywords, "horizon", 2, 10_000),
        check_count("max_terms", keywords["max_terms"], 2, 500),
        n_jobs=keywords.get("n_jobs"),
    )


def read_state_space_settings(keywords: Mapping[str, Any]) -> SearchSettings:
    """Those of `NLSS`."""
    return SearchSettings(
        feedthrough=_read_common(keywords),
        order=_count(keywords, "order", 1, MAX_ORDER),
        n_curves=_count(keywords, "n_curves", 0, MAX_CURVES),
        n_jobs=keywords.get("n_jobs"),
    )


def _read_common(keywords: Mapping[str, Any]) -> bool | None:
    """Check the keywords of every family, and give ``feedthrough``."""
    feedthrough, time, kept = map(
        keywords.__getitem__, ["feedthrough", "sample_time", "forgetting"]
    )
    known = _is_auto(feedthrough) or isinstance(feedthrough, bool | np.bool_)
    _require(keywords, "feedthrough", known, '"auto", True or False')
    timed = time is None or (isinstance(time, Real) and 0 < float(time) < np.inf)
    _require(keywords, "sample_time", timed, "None or a positive number of seconds")
    _require(keywords, "forgetting", isinstance(kept, Real) and 0 < float(kept) <= 1, "in (0, 1]")
    jobs = keywords.get("n_jobs")  # A model file has none.
    _require(
        keywords, "n_jobs", jobs is None or (is_whole(jobs) and jobs != 0), "None, 1, 2, ... or -1"
    )
    return None if _is_auto(feedthrough) else bool(feedthrough)


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def _count(keywords: Mapping[str, Any], name: str, least: int, most: int) -> int | None:
    value = keywords[name]
    return None if _is_auto(value) else check_count(name, value, least, most, '"auto" or ')


def _require(keywords: Mapping[str, Any], name: str, valid: bool, expected: str) -> None:
    if not valid:
        raise ValueError(f"{name} must be {expected}; got {keywords[name]!r}.")
