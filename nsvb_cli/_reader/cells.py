"""What the text of a cell looks like."""

import re
from enum import Enum, auto

MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"}) | {
    *("bad", "bad input", "comm fail", "i/o timeout", "no data"),  # as historians write them
    *("#div/0!", "#num!", "#ref!", "#value!"),  # and spreadsheets
}
_PAIRS = "off on, false true, no yes, closed open, low high, aus ein, falsch wahr, f t"
SWITCHES = {word: float(i) for pair in _PAIRS.split(",") for i, word in enumerate(pair.split())}

_DATE = r"\d{1,4}[-/. ](?:\d{1,2}|[a-z]{3,9})[-/. ]\d{1,4}|[a-z]{3,9} \d{1,2},? \d{4}"
STAMP = re.compile(
    rf"(?=.)(?P<date>{_DATE})?(?:(?(date)(?:T|,? +)|(?:(?P<days>\d{{1,6}}) days?,? )?)"
    r"(?P<hour>\d{1,9}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d))?(?:[.,:](?P<fraction>\d+))?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>Z|UTC|GMT|(?-i:[A-Z]{3,5}))?"
    r" ?(?:(?P<sign>[-+])(?P<zone_hour>\d\d)(?::?(?P<zone_minute>\d\d))?)?)?",
    re.IGNORECASE | re.ASCII,
)
_NUMBER = re.compile(r"[-+\u2212]?(?:\d[\d'.,]*|[.,]\d+)(?:[eE][-+]?\d+)? ?%?")
_NUMERIC = re.compile(r"[-+\u2212]?[.,]?\d[-+\d.,:/\seETZ]*(?:[AP]M|%)?")


class CellKind(Enum):
    MISSING = auto()
    NUMBER = auto()
    STAMP = auto()
    SWITCH = auto()
    WORD = auto()


def kind_of(cell: str) -> CellKind:
    cell = cell.strip()
    if cell.lower() in MISSING:
        return CellKind.MISSING
    if STAMP.fullmatch(cell):
        return CellKind.STAMP
    if _NUMBER.fullmatch(cell):
        return CellKind.NUMBER
    return CellKind.SWITCH if cell.lower() in SWITCHES and len(cell) > 1 else CellKind.WORD


def has_value(row: list[str], missing: frozenset[str] = MISSING) -> bool:
    """Whether a row may be one of data."""
    cells = [cell.strip() for cell in row if cell.strip()]
    return any(_NUMERIC.fullmatch(cell) or STAMP.fullmatch(cell) for cell in cells) or all(
        cell.lower() in missing or kind_of(cell) is CellKind.SWITCH for cell in cells
    )
