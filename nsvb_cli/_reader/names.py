"""Column names as files have them."""

import re
from collections import Counter
from collections.abc import Sequence

from nsvb_sklearn import SignalName

split_unit = SignalName.parse


def tidy(cell: str) -> str:
    """A name on one line, with single spaces and no control characters."""
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f\ufeff]", " ", cell).split())


def with_unit(name: str, unit: str) -> str:
    unit = tidy(unit).strip("()[]")
    return f"{name} ({unit})" if name and unit.strip("-") and not split_unit(name).unit else name


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    return SignalName.find(tidy(wanted), names)


def shortest(short: Sequence[str], full: Sequence[str]) -> tuple[list[str], list[str]]:
    """The names, which are ``full`` only where the short one repeats, and the forms not taken."""
    counts = Counter(short)
    pairs = [(a, b) if counts[a] == 1 else (b, a) for a, b in zip(short, full, strict=True)]
    return [name for name, _ in pairs], [alias for _, alias in pairs]


def letters(name: str) -> str:
    """For comparing with the usual names: ``Tag_Name`` is ``tagname``."""
    return re.sub(r"[\W_]", "", name.casefold())


def numbered(count: int) -> list[str]:
    """The names of columns that have none."""
    return [f"column {i + 1}" for i in range(count)]


def as_position(wanted: str) -> int | None:
    """The position that ``2`` or ``column 2`` stands for."""
    found = re.fullmatch(r"(?:column ?)?([1-9][0-9]{0,5})", wanted.strip(), re.IGNORECASE)
    return int(found[1]) - 1 if found else None
