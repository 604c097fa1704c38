"""How much a log may hold. The limits are on what it unpacks to, and not on the file's size."""

from nsvb_cli._errors import CommandError

MAX_BYTES = 500_000_000
MAX_LINES = 5_000_000
MAX_CELLS = 60_000_000
MAX_COLUMNS = 20_000
HEAD_LINES = 200
"""The column names must be within this many lines of the top."""


class SizeError(CommandError):
    """More was asked for than may be held at once."""


def check_size(place: str, *, n_bytes: float = 0, n_lines: float = 0, n_cells: float = 0) -> None:
    for size, most, limit in [
        (n_bytes, MAX_BYTES, f"{MAX_BYTES // 10**6} MB, unpacked"),
        (n_lines, MAX_LINES, f"{MAX_LINES:,} lines"),
        (n_cells, MAX_CELLS, f"{MAX_CELLS:,} cells"),
    ]:
        if size > most:
            raise SizeError(
                f"{place} holds more than the limit of {limit}. Export less of it, or split it "
                "into several files."
            )
