"""The estimators' messages in the command's terms: lines for rows, and flags for keywords."""

import re

from nsvb_cli._reader import Log

_ROWS = re.compile(r"\b(in rows|at step) (\d+(?:(?:, | to )\d+)*)(?=[.;:,](?: |$))")


def in_lines(message: str, log: Log) -> str:
    """``message`` counts the rows of ``log`` from 0."""

    def line(row: re.Match[str]) -> str:
        return log.locate(int(row[0])) if int(row[0]) < len(log) else row[0]

    def lines(found: re.Match[str]) -> str:
        numbers = re.sub(r"\d+", line, found[2])
        return f"on line{'s' * (not found[2].isdecimal())} {numbers}"

    return _ROWS.sub(lines, message).replace("with feedthrough=True", "with --feedthrough")
