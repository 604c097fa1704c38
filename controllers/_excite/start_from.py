"""What the user had before the test: a fitted model, an estimator with settings, or a log."""

import warnings
from collections.abc import Mapping
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from controllers._excite.generator import SignalGenerator
from controllers._excite.settings import InputSettings, numbered
from controllers._problem.arguments import as_numbers, by_name, check_number, nearest
from controllers._problem.families import Fitted
from controllers._problem.model import Array
from nsvb_sklearn import SignalName

_GAP = 1.5  # of the usual spacing of an index


def is_fitted(earlier: Any) -> bool:
    return isinstance(earlier, Fitted) and hasattr(earlier, "output_names_")


def is_log(earlier: Any) -> bool:
    return earlier is not None and not isinstance(earlier, Fitted)


def movable_inputs(earlier: Any, names: list[str] | None) -> list[int] | None:
    """The positions of those that a model or an estimator does not call measured, if it tells."""
    if is_fitted(earlier):
        return np.flatnonzero(~earlier.knowledge_.measured).tolist()
    if not isinstance(earlier, Fitted) or earlier.measured is None:
        return None
    if names is None:
        raise ValueError("start_from has measured inputs, so it needs inputs, the names of all.")
    measured = _listed("measured", earlier.measured, names)
    return [i for i, name in enumerate(names) if name not in measured]


def names_in(earlier: Any) -> tuple[list[str] | None, list[str] | None]:
    """Its inputs and its outputs, where it tells them apart."""
    if is_fitted(earlier):
        return list(earlier.input_names_), list(earlier.output_names_)
    if isinstance(record := getattr(earlier, "record", earlier), tuple) and len(record) > 1:
        u, y = (_columns(part, letter) for part, letter in zip(record, "uy", strict=False))
        return u, y
    return None, None


def other_columns(earlier: Any, inputs: list[str]) -> list[str]:
    """The outputs of a table that holds nothing but the signals."""
    names = map(str, getattr(earlier, "columns", ["y"]))
    return [name for name in names if SignalName.resolve(name, inputs) not in inputs]


def common_sample_time(given: float | None, earlier: Any, controller: Any) -> float | None:
    theirs = (getattr(each, "sample_time", None) for each in (earlier, controller))
    times: list[Any] = [given, *(each for each in theirs if isinstance(each, Real))]
    times += map(_seconds_between_rows, earlier[:2] if isinstance(earlier, tuple) else [earlier])
    if not (times := [each for each in times if each is not None]):
        return None
    first, *rest = times
    check_number("sample_time", first, 1e-9, 1e9)
    if not np.allclose(rest, first, rtol=0.01, atol=0):
        raise ValueError(
            "sample_time, start_from and controller must agree, "
            f"got {[*dict.fromkeys(times)]} seconds."
        )
    return float(first)


def prime(
    generator: SignalGenerator, earlier: Any, inputs: InputSettings, outputs: list[str]
) -> Array:
    """Tell the generator what was known. Returns the rows of a log, or none.

    Under a controller the running model is of the closed loop, of which neither tells.
    """
    is_open, moved = not generator.space.is_closed_loop, inputs.manipulated
    if is_fitted(earlier):
        if (theirs := names_in(earlier)) != (inputs.names, outputs):
            raise ValueError(
                f"start_from has the inputs {theirs[0]} and the outputs {theirs[1]}, but the test "
                f"has {inputs.names} and {outputs}."
            )
        if is_open:
            with warnings.catch_warnings(action="ignore"):
                response = earlier.step_response()
            order = [inputs.names.index(name) for name in (*moved, *inputs.measured)]
            ranges = np.r_[inputs.ranges, np.ones(len(inputs.measured))]
            mean, std = (each[..., order] * ranges for each in (response.mean, response.std))
            generator.start_from_responses(mean, std)
    elif isinstance(earlier, Fitted):
        _check_knowledge(earlier, inputs, outputs)
    elif earlier is not None:
        log = as_log(earlier, inputs.names, outputs)
        if is_open:
            moves = (log[moved].to_numpy() - inputs.start) / inputs.ranges
            generator.start_from_log(log[outputs].to_numpy(), np.c_[moves, log[inputs.measured]])
        return log.to_numpy()
    return np.zeros((0, len(outputs) + len(inputs.names)))


def as_log(earlier: Any, inputs: list[str], outputs: list[str]) -> pd.DataFrame:
    """The outputs and then the inputs, with a row of NaN between two runs."""
    record, groups = getattr(earlier, "record", earlier), None
    if isinstance(record, pd.DataFrame):
        u = y = record
    elif isinstance(record, tuple) and len(record) in {2, 3}:
        u, y, groups = (*record, None)[:3]
    else:
        raise ValueError(
            "start_from must be a NARX or NLSS, a DataFrame with a column for each signal, or a "
            f"pair (u, y), got {type(earlier).__name__}."
        )
    parts = _table(y, outputs), _table(u, inputs)
    if len(parts[0]) != len(parts[1]) or len(parts[0]) < 2:
        raise ValueError(
            f"start_from needs two rows or more, and as many of u as of y, got {len(parts[1])} and "
            f"{len(parts[0])}."
        )
    begins = np.zeros(len(parts[0]) - 1, bool)
    if groups is not None:
        begins |= np.asarray(groups)[1:] != np.asarray(groups)[:-1]
    if isinstance(y, pd.DataFrame | pd.Series) and y.index.dtype.kind in "iufMm":
        steps = pd.Series(y.index).diff()[1:]
        begins |= ((steps > _GAP * steps.median()) | (steps < steps.median() / _GAP)).to_numpy()
    rows = np.hstack(parts)
    rows[np.isinf(rows)] = np.nan
    rows = np.insert(rows, 1 + np.flatnonzero(begins), np.nan, axis=0)
    return pd.DataFrame(rows, columns=[*outputs, *inputs])


def _check_knowledge(estimator: Fitted, inputs: InputSettings, outputs: list[str]) -> None:
    """A misspelt name would otherwise show only at the first fit, late in the test."""
    for keyword in ("gains", "dead_times"):
        for by_input in _by_signal(keyword, getattr(estimator, keyword), outputs).values():
            _by_signal(keyword, by_input, inputs.names)
    _listed("integrating", estimator.integrating, outputs)
    measured = _listed("measured", estimator.measured, inputs.names)
    if moved := [name for name in measured if name in inputs.manipulated]:
        raise ValueError(f"start_from calls {moved} measured, but the test is to move them.")


def _listed(keyword: str, given: Any, names: list[str]) -> list[str]:
    """The signals that are given by name, by position, or by a mask."""
    if given is None:
        return []
    if np.asarray(given).dtype == bool:
        return [*compress(names, np.resize(given, len(names)))]
    entries = [given] if np.isscalar(given) else given
    return [*_by_signal(keyword, dict.fromkeys(entries), names)]


def _by_signal(keyword: str, given: Any, names: list[str]) -> dict[str, Any]:
    """The entries of a mapping whose keys are names or positions. Anything else has none."""
    if not isinstance(given, Mapping):
        return {}
    by_position = dict(enumerate(names))
    named = {by_position.get(key, key): value for key, value in given.items()}
    return by_name(f"{keyword} of start_from", named, names)


def _seconds_between_rows(part: Any) -> float | None:
    """Only an index of dates or durations tells its unit."""
    if not (isinstance(part, pd.DataFrame | pd.Series) and part.index.dtype.kind in "Mm"):
        return None
    seconds = pd.Series(part.index).diff().median() / pd.Timedelta(seconds=1)
    return seconds if seconds > 0 else None


def _columns(part: Any, letter: str) -> list[str]:
    names = [part.name] if isinstance(part, pd.Series) else list(getattr(part, "columns", [None]))
    if all(isinstance(name, str) for name in names):
        return names
    return numbered(letter, np.shape(part)[1] if np.ndim(part) > 1 else 1)


def _table(part: Any, names: list[str]) -> Array:
    if isinstance(part, pd.DataFrame) and all(isinstance(name, str) for name in part):
        columns = {SignalName.resolve(key, names): key for key in part}
        columns |= {key: key for key in part if key in names}
        if missing := [name for name in names if name not in columns]:
            raise ValueError(f"start_from lacks the columns {missing}.{nearest(missing[0], part)}")
        part = part[[columns[name] for name in names]]
    rows = as_numbers("start_from", part)
    rows = rows[:, None] if rows.ndim == 1 else rows
    if rows.ndim != 2 or rows.shape[1] != len(names):
        raise ValueError(f"start_from needs a column for each of {names}, got {rows.shape}.")
    return rows
