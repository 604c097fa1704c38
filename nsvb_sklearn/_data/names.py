"""The names of signals, and when two of them mean the same one."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Self

_WITH_UNIT = re.compile(r"(.*?\S)\s*[(\[]([^()\[\]]*)[)\]]")
_MEGA = {"MW", "MWh", "MPa", "MHz", "MJ", "MN"}


class SignalName(NamedTuple):
    """A signal's name, parted from its unit. Models, agents and the command match names by it.

    Attributes
    ----------
    quantity : str
        The name without its unit.
    unit : str
        It may be empty.

    Examples
    --------
    >>> SignalName.parse("Flow [l/min]")
    SignalName(quantity='Flow', unit='l/min')
    >>> SignalName.find("heater_1", ["Heater 1 (%)", "Heater 2 (%)"])
    [0]
    """

    quantity: str
    unit: str

    @classmethod
    def parse(cls, name: str) -> Self:
        """Part a name from its unit.

        Parameters
        ----------
        name : str
            The unit is what stands in brackets at its end.

        Returns
        -------
        SignalName
            Both parts.
        """
        name = unicodedata.normalize("NFKC", name)
        found = _WITH_UNIT.fullmatch(name) if len(name) < 200 else None
        return cls(found[1], found[2].strip()) if found else cls(name, "")

    @classmethod
    def find(cls, wanted: str, names: Sequence[str]) -> list[int]:
        """Look a name up.

        An exact name comes first, then one that differs in case, spaces or underscores, and then
        one where either side leaves out the unit. Two different units never match.

        Parameters
        ----------
        wanted : str
            A column with no name is called ``column 2``, for which ``2`` will do.
        names : sequence of str
            Where to look.

        Returns
        -------
        list of int
            The positions of those that fit best.
        """
        if exact := [i for i, name in enumerate(names) if name == wanted]:
            return exact
        quantity, unit = _key(wanted)
        units = {i: key[1] for i, key in enumerate(map(_key, names)) if key[0] == quantity}
        same_unit = [i for i, own in units.items() if own == unit]
        return same_unit or [i for i, own in units.items() if not (own and unit)]

    @classmethod
    def resolve(cls, wanted: Any, names: Sequence[str]) -> Any:
        """Spell a name as a model does.

        Parameters
        ----------
        wanted : object
            A name, or any other key.
        names : sequence of str
            Where to look.

        Returns
        -------
        object
            The one of ``names`` that fits, or else ``wanted`` as it is.
        """
        found = cls.find(wanted, names) if isinstance(wanted, str) else []
        return names[found[0]] if len(found) == 1 else wanted


@lru_cache(4096)
def _key(name: str) -> tuple[str, str]:
    quantity, unit = (re.sub(r"[\s_]", "", part) for part in SignalName.parse(name.strip()))
    quantity = re.sub(r"^column(?=\d+$)", "", quantity.casefold())
    return quantity, unit if unit in _MEGA else unit.casefold().replace("°", "deg")
