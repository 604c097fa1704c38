"""Column names, and when two of them mean the same column."""

import re
import unicodedata
from collections.abc import Sequence

_WITH_UNIT = re.compile(r"(.*?\S)\s*[(\[]([^()\[\]]*)[)\]]")


def tidy(cell: str) -> str:
    """A name on one line, with single spaces and no control characters."""
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f\ufeff]", " ", cell).split())


def split_unit(name: str) -> tuple[str, str]:
    """``"Flow (l/min)"`` or ``"Flow [l/min]"`` as ``("Flow", "l/min")``. The unit may be empty."""
    name = unicodedata.normalize("NFKC", name)
    found = _WITH_UNIT.fullmatch(name) if len(name) < 200 else None
    return (found[1], found[2].strip()) if found else (name, "")


def with_unit(name: str, unit: str) -> str:
    unit = tidy(unit).strip("()[]")
    return f"{name} ({unit})" if name and unit.strip("-") and not split_unit(name)[1] else name


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    """The positions of the names that fit best.

    An exact name comes first, then one that differs in case, spaces or underscores, and then one
    where either side leaves out the unit. Two different units never match.
    """
    if exact := [i for i, name in enumerate(names) if name == tidy(wanted)]:
        return exact
    base, unit = _key(wanted)
    units = {i: key[1] for i, key in enumerate(map(_key, names)) if key[0] == base}
    same_unit = [i for i, own in units.items() if own == unit]
    return same_unit or [i for i, own in units.items() if not (own and unit)]


def _key(name: str) -> tuple[str, str]:
    base, unit = (re.sub(r"[\s_]", "", part) for part in split_unit(tidy(name)))
    mega = unit in {"MW", "MWh", "MPa", "MHz", "MJ", "MN"}  # which must not pass for milli
    return base.casefold(), unit if mega else unit.casefold().replace("°", "deg")
