"""Reading and checking what the user gives: numbers, sequences, mappings by name, and tables."""

from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from controllers._problem.model import Array, unlimited
from nsvb_sklearn import SignalName

PerSignal = ArrayLike | Mapping[str, float]
SomeSignals = PerSignal | Sequence[float | None] | Mapping[str, float | None]
Levels = Sequence[float] | Sequence[Sequence[float] | None] | Mapping[str, Sequence[float]]
Preview = ArrayLike | Mapping[str, ArrayLike]
Ranges = ArrayLike | Mapping[str, Sequence[float]]


def require(condition: Any, rule: str, *values: Array) -> None:
    if not np.all(condition):
        raise ValueError(f"{rule}, got {' and '.join(map(str, values))}.")


def nearest(given: object, known: Iterable[str]) -> str:
    """For the end of a message about an unknown name."""
    found = get_close_matches(str(given)[:200], list(known), n=1, cutoff=0.5)
    return f" Did you mean {found[0]!r}?" if found else ""


def check_number(name: str, value: object, low: float, high: float) -> None:
    if not (isinstance(value, Real) and low <= float(value) <= high):
        raise ValueError(f"{name} must be a number from {low:.9g} to {high:.9g}, got {value!r}.")


def check_count(name: str, value: object, most: int) -> None:
    if not (isinstance(value, Integral) and 1 <= int(value) <= most):
        raise ValueError(f"{name} must be a whole number from 1 to {most}, got {value!r}.")


def per_signal(
    name: str, given: PerSignal | None, names: Sequence[str], default: ArrayLike | None = None
) -> Array:
    """A number for each signal, from one number, a sequence or a mapping by name.

    Signals that ``given`` leaves out take ``default``; without one, all must be there.
    """
    if given is None:
        given = {}
    if not isinstance(given := _as_mapping(given), Mapping):
        values = as_numbers(name, given)
        if values.shape not in {(), (len(names),)}:
            raise ValueError(
                f"{name} needs a number for each of {list(names)}, got shape {values.shape}."
            )
        require(~np.isnan(values), f"{name} must not be NaN", values)
        return np.full(len(names), values)

    given = by_name(name, given, names)
    if default is None and (missing := [key for key in names if key not in given]):
        raise ValueError(f"{name} lacks {missing}.")
    values = np.full(len(names), np.nan if default is None else default, dtype=float)
    places = [names.index(key) for key in given]
    values[places] = per_signal(name, list(given.values()), list(given))
    return values


def optional_per_signal(name: str, given: Any, names: Sequence[str]) -> Array:
    """Like `per_signal`, but NaN for a signal that is left out or is None."""
    given = _as_mapping(given)
    if isinstance(given, list | tuple) and len(given) == len(names):
        given = dict(zip(names, given, strict=True))
    if isinstance(given, Mapping):
        given = {key: own for key, own in by_name(name, given, names).items() if own is not None}
    return per_signal(name, given, names, np.nan)


def by_name(name: str, given: Mapping[Any, Any], names: Sequence[str]) -> dict[str, Any]:
    """The entries under the signals' own names. Any other name is refused."""
    given = _by_own_names(name, given, names)
    if unknown := [key for key in given if key not in names]:
        hint = nearest(unknown[0], names)
        raise ValueError(f"{name} names {unknown}, but its signals are {list(names)}.{hint}")
    return given


def ranges_per_signal(name: str, given: Ranges | None, names: Sequence[str]) -> Array:
    """Lows over highs, from one pair, a pair for each signal, or a mapping of pairs by name."""
    ranges = unlimited(len(names))
    if given is None:
        return ranges
    if not isinstance(given, Mapping):
        pairs = as_numbers(name, given)
        if pairs.shape not in {(2,), (len(names), 2)}:
            raise ValueError(
                f"{name} needs a pair (low, high), or one for each of {list(names)}, "
                f"got shape {pairs.shape}."
            )
        given = dict(zip(names, np.broadcast_to(pairs, (len(names), 2)).tolist(), strict=True))
    for signal, pair in given.items():
        ends = as_numbers(name, pair)
        if not (ends.shape == (2,) and ends[0] < ends[1]):
            raise ValueError(
                f"{name} needs a pair (low, high) for {signal!r}, with low below high, got {pair}."
            )
    ends_by_name = ({signal: pair[end] for signal, pair in given.items()} for end in (0, 1))
    return np.array([*map(partial(per_signal, name), ends_by_name, [names] * 2, ranges)])


def missing_as_infinite(given: PerSignal) -> PerSignal:
    """With infinity for NaN, which `per_signal` refuses."""
    if isinstance(given := _as_mapping(given), Mapping):
        return {key: np.inf if pd.isna(value) else value for key, value in given.items()}
    values = as_numbers("readback", given)
    return np.where(np.isnan(values), np.inf, values)


def without_nan(given: Any) -> Any:
    """With None for NaN."""
    if isinstance(given := _as_mapping(given), Mapping):
        return {key: without_nan(value) for key, value in given.items()}
    if np.ndim(given):
        return [*map(without_nan, given)]
    return None if pd.isna(given) else given


def in_order(name: str, given: Any, names: Sequence[str]) -> Any:
    """The entries of these names if ``given`` has names, and otherwise ``given`` as it is."""
    if not isinstance(given := _as_mapping(given), Mapping):
        return given
    if not all(key in given for key in names):
        given = _by_own_names(name, given, names)
        if missing := [key for key in names if key not in given]:
            raise ValueError(f"{name} lacks {missing}.")
    return [given[key] for key in names]


def _by_own_names(name: str, given: Mapping[Any, Any], names: Sequence[str]) -> dict[Any, Any]:
    """With ``Heater 1 (%)`` for ``heater 1``, as the command reads a name."""
    own = {SignalName.resolve(key, names): value for key, value in given.items()}
    if len(own) < len(given):
        raise ValueError(f"{name} names a signal twice: {list(given)}.")
    return own


def _as_mapping(given: Any) -> Any:
    named = isinstance(given, pd.Series) and not pd.api.types.is_integer_dtype(given.index)
    return given.to_dict() if named else given


def as_numbers(name: str, given: Any) -> Array:
    try:
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers, got {given!r}.") from error


def choose_inputs(given: Sequence[str | int] | str, names: Sequence[str]) -> tuple[int, ...]:
    """The positions of the manipulated inputs, in the order given."""
    chosen = []
    for entry in [given] if isinstance(given, str | Integral) else given:
        if (own := SignalName.resolve(entry, names)) in names:
            chosen.append(names.index(own))
        elif isinstance(entry, Integral) and type(entry) is not bool and entry in range(len(names)):
            chosen.append(int(entry))
        else:
            raise ValueError(
                f"manipulated holds {entry!r}, which is neither the name nor the position of one "
                f"of the model's inputs {list(names)}.{nearest(entry, names)}"
            )
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError(f"manipulated needs at least one input and none twice, got {given!r}.")
    return tuple(chosen)


def as_rows(name: str, given: ArrayLike | None, signals: Sequence[str]) -> Array:
    """A table with a column for each signal. One signal's may be flat, as may a single row."""
    columns = {SignalName.resolve(key, signals): key for key in getattr(given, "columns", ())}
    columns |= {key: key for key in getattr(given, "columns", ()) if key in signals}
    if set(signals) <= set(columns) and signals:
        given = given[[columns[key] for key in signals]]  # type: ignore[index, call-overload]
    rows = as_numbers(name, given)
    if rows.ndim < 2:
        rows = rows.reshape(-1, 1) if len(signals) == 1 else rows.reshape(1, -1)
    if rows.ndim != 2 or rows.shape[1] != len(signals):
        raise ValueError(f"{name} needs a column for each of {list(signals)}, got {rows.shape}.")
    if not np.isfinite(rows).all():
        raise ValueError(f"{name} must be finite.")
    return rows
