"""Taking typed values from a TOML table, while noting every fault in it."""

import math
from collections.abc import Collection
from difflib import get_close_matches
from typing import Any


class TomlTable:
    """A value that is absent or wrong is None. Its text is never repeated, as it may be secret."""

    def __init__(
        self, key: str, entries: dict[str, Any], known: Collection[str], faults: list[str]
    ) -> None:
        self.key, self.entries, self.faults = key, entries, faults
        for name in entries:
            if name not in known:
                near = get_close_matches(name[:200], known, n=1)
                hint = f"Did you mean {near[0]}?" if near else f"There are {', '.join(known)}."
                self.refuse(name, f"is not known. {hint}")

    def refuse(self, name: str, fault: str) -> None:
        self.faults.append(f"{self._path(name)} {fault}")

    def require(self, *names: str) -> None:
        for name in names:
            if name not in self.entries:
                self.refuse(name, "is missing.")

    def text(self, name: str) -> str | None:
        value = self.entries.get(name)
        if value is None or (isinstance(value, str) and value.strip()):
            return value
        self.refuse(name, "must be some text in quotes.")
        return None

    def number(self, name: str, default: float) -> float:
        value = self.entries.get(name, default)
        if type(value) in {int, float} and abs(value) < 1e300:
            return float(value)
        self.refuse(name, "must be a finite number.")
        return default

    def seconds(self, name: str) -> float | None:
        value = self.entries.get(name)
        if value is None:
            return None
        if type(value) in {int, float} and value > 0:
            return float(value) if value < 1e300 else math.inf
        self.refuse(name, "must be a number of seconds above 0.")
        return None

    def table(self, name: str, known: Collection[str], short: str = "") -> "TomlTable | None":
        """A string may stand for a table that has only the key ``short``."""
        value = self.entries.get(name)
        if short and isinstance(value, str):
            value = {short: value}
        if isinstance(value, dict):
            return TomlTable(self._path(name), value, known, self.faults)
        if value is not None:
            self.refuse(name, f"must be {f'a {short} in quotes or ' * bool(short)}a table.")
        return None

    def _path(self, name: str) -> str:
        """The file's top table has an empty ``key``."""
        return f"{self.key}.{name}" if self.key else name
