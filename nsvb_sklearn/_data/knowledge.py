"""What the engineer knows of a plant, read from the keywords that state it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from nsvb_sklearn._arrays import Array, Mask
from nsvb_sklearn._data.exceptions import Message
from nsvb_sklearn._data.lags import is_whole
from nsvb_sklearn._data.names import SignalName

MAX_DEAD_TIME = 1_000
_SIGNS = {"+": (0.0, np.inf), "-": (-np.inf, 0.0)}
_OF_PAIRS = "gains", "dead_times"

Range = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Knowledge:
    """Ranges have the shape (2, outputs, inputs), and an open end is infinite.

    Attributes
    ----------
    gains : ndarray
        In physical units. Those of an output that integrates are its changes in one sample.
    dead_times : ndarray
        In samples. An input with none first shows in the next row, or in its own.
    integrating, measured : ndarray of bool
        For each output, and for each input.
    """

    gains: Array
    dead_times: Array
    integrating: Mask
    measured: Mask

    @classmethod
    def none(cls, n_outputs: int, n_inputs: int) -> "Knowledge":
        ends = np.multiply.outer([-np.inf, np.inf], np.ones((n_outputs, n_inputs)))
        return cls(ends, ends.clip(0), np.zeros(n_outputs, bool), np.zeros(n_inputs, bool))

    def scaled_gains(self, scale: Array) -> Array:
        """For signals that count in a ``scale``, outputs first."""
        p = len(self.integrating)
        return self.gains * scale[p:] / scale[:p, None]

    @property
    def unlinked(self) -> Mask:
        """The pairs in which the input has no effect."""
        return (self.gains[0] == 0) & (self.gains[1] == 0)

    @property
    def bounded(self) -> Mask:
        """The pairs whose gain has a sign or a range."""
        return np.isfinite(self.gains).any(axis=0) & ~self.unlinked

    @property
    def timed(self) -> Mask:
        """The pairs of whose dead time something is known."""
        return (self.dead_times[0] > 0) | np.isfinite(self.dead_times[1])

    @property
    def constrains(self) -> bool:
        return bool(np.isfinite(self.gains).any() or self.timed.any() or self.integrating.any())


KEYWORDS = tuple(field.name for field in fields(Knowledge))


def read_knowledge(
    keywords: Mapping[str, Any], outputs: Sequence[str], inputs: Sequence[str]
) -> Knowledge:
    known = Knowledge.none(len(outputs), len(inputs))
    readers: dict[str, Callable[[Any], Range]] = {"gains": _gain, "dead_times": _dead_time}
    for keyword, read in readers.items():
        given = _by_output(keywords.get(keyword), len(outputs), len(inputs))
        for j, own in _by_signal(keyword, given, outputs, "output"):
            for i, value in _by_signal(f"{keyword} of {outputs[j]!r}", own, inputs, "input"):
                try:
                    getattr(known, keyword)[:, j, i] = read(value)
                except ValueError as error:
                    pair = Message.setting(keyword) + f" from {inputs[i]!r} to {outputs[j]!r}"
                    raise ValueError(pair + f" {error}; got {value!r}.") from None
    known.integrating[_listed("integrating", keywords.get("integrating"), outputs, "output")] = True
    known.measured[_listed("measured", keywords.get("measured"), inputs, "input")] = True
    known.gains[:, known.integrating] *= keywords.get("sample_time") or 1.0
    if known.constrains and not inputs:
        raise ValueError("integrating needs a record with inputs.")
    if known.constrains and keywords.get("method") == "one_step":
        raise ValueError('gains, dead_times and integrating need method="simulation".')
    return known


def _by_output(given: Any, n_outputs: int, n_inputs: int) -> Any:
    """With one output, a list may go straight by input."""
    skips = n_outputs == 1 < n_inputs and isinstance(given, list) and len(given) == n_inputs
    return [given] if skips else given


def _by_signal(what: str, given: Any, names: Sequence[str], kind: str) -> Iterator[tuple[int, Any]]:
    """From a mapping by name, a list with an entry for each signal, or one value for all."""
    if hasattr(given, "keys"):
        places = [_place(what, key, names, kind) for key in given.keys()]  # noqa: SIM118
        if len(set(places)) < len(places):
            raise ValueError(f"{what} names an {kind} twice: {[*given.keys()]}.")
        entries = zip(places, (given[key] for key in given.keys()), strict=True)  # noqa: SIM118
    elif _is_each(given, len(names)):
        if len(given) != len(names):
            raise ValueError(f"{what} has {len(given)} entries, but the {kind}s are {[*names]}.")
        entries = zip(range(len(names)), given, strict=True)
    else:
        entries = zip(range(len(names)), [given] * len(names), strict=True)
    return ((place, value) for place, value in entries if not _is_blank(value))


def _is_blank(value: Any) -> bool:
    return value is None or (_is_number(value) and np.isnan(value))


def _is_each(given: Any, n_signals: int) -> bool:
    """Two numbers are a range, except in a list for two signals."""
    if not (isinstance(given, list | tuple) or np.ndim(given)):
        return False
    return not _is_range(given) or (n_signals == 2 and not isinstance(given, tuple))


def _is_range(given: Any) -> bool:
    is_two = (isinstance(given, list | tuple) or np.ndim(given) == 1) and len(given) == 2
    return is_two and all(end is None or _is_number(end) for end in given)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _listed(what: str, given: Any, names: Sequence[str], kind: str) -> list[int]:
    if given is None or isinstance(given, bool | np.bool_):
        return [*range(len(names))] if given else []
    each = _as_list(given)
    if len(each) == len(names) and all(isinstance(entry, bool) for entry in each):
        return np.flatnonzero(each).tolist()
    return [_place(what, name, names, kind) for name in each]


def _as_list(given: Any) -> list[Any]:
    each = [*given] if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return [entry.item() if isinstance(entry, np.generic) else entry for entry in each]


def _place(what: str, key: Any, names: Sequence[str], kind: str) -> int:
    if is_whole(key) and 0 <= key < len(names):
        return int(key)
    if not isinstance(key, str) or (name := SignalName.resolve(key, names)) not in names:
        raise ValueError(f"{what} names {key!r}, but the {kind}s are {[*names]}.")
    return names.index(name)


def _gain(value: Any) -> Range:
    if isinstance(value, str) and value in _SIGNS:
        return _SIGNS[value]
    if _is_number(value) and value == 0:
        return 0.0, 0.0
    if not _is_range(value):
        raise ValueError('must be "+", "-", 0 or a range such as (0.5, 2)')
    return _range(value, -np.inf)


def _dead_time(value: Any) -> Range:
    if not (_is_number(value) or _is_range(value)):
        raise ValueError("must be a number of samples, or a range such as (5, 20)")
    low, high = _range((value, value) if _is_number(value) else value, 0.0)
    if not 0 <= low <= MAX_DEAD_TIME or MAX_DEAD_TIME < high < np.inf:
        raise ValueError(f"must lie between 0 and {MAX_DEAD_TIME:,} samples")
    return low, high


def _range(ends: Any, least: float) -> Range:
    low, high = (
        d if end is None else float(end) for end, d in zip(ends, (least, np.inf), strict=True)
    )
    if not (low <= high and low < np.inf and high > -np.inf):
        raise ValueError("is an empty range, as its lower end must come first")
    return low, high


def for_file(
    keywords: Mapping[str, Any], outputs: Sequence[str], inputs: Sequence[str]
) -> dict[str, Any]:
    """JSON has no tuple and no infinity. So a range is written for each pair, with None if open."""

    def plain(given: Any, levels: tuple[Sequence[str], ...]) -> Any:
        if hasattr(given, "keys"):
            names = {key: levels[0][key] if is_whole(key) else key for key in given.keys()}  # noqa: SIM118
            return {name: plain(given[key], levels[1:]) for key, name in names.items()}
        if levels and _is_each(given, len(levels[0])):
            return [plain(each, levels[1:]) for each in given]
        if not _is_range(given):
            return None if _is_blank(given) else given
        if levels:
            return [plain(tuple(given), levels[1:])] * len(levels[0])
        return [None if end is None or np.isinf(end) else end for end in given]

    found = dict(keywords)
    for name in _OF_PAIRS:
        found[name] = plain(_by_output(found[name], len(outputs), len(inputs)), (outputs, inputs))
    for name in KEYWORDS[2:]:
        if isinstance(found[name], Iterable) and not isinstance(found[name], str):
            found[name] = _as_list(found[name])
    return found


def from_file(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """With each range a tuple again."""

    def given(plain: Any, depth: int) -> Any:
        if isinstance(plain, dict):
            return {key: given(value, depth - 1) for key, value in plain.items()}
        if isinstance(plain, list):
            return [given(value, depth - 1) for value in plain] if depth > 0 else tuple(plain)
        return plain

    return {name: given(own, 2) if name in _OF_PAIRS else own for name, own in keywords.items()}
