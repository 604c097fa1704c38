"""``nsvb show``: a model or a log, for people and for scripts."""

import re
from dataclasses import asdict
from pathlib import Path

from nsvb_cli._errors import CommandError, collect_warnings
from nsvb_cli._model import load_model, model_document, model_text
from nsvb_cli._overview import Overview, Pairs
from nsvb_cli._reader import ChannelSummary, ReadOptions, list_contents
from nsvb_cli._terminal import in_digits, remark_warnings, say, say_json

_TITLES = ["", "name", "unit", "values", "every, s", "from", "to", "missing", "gaps", ""]
_TEXTS = {1, 2, 9}


def run_show(path: Path, options: ReadOptions, as_json: bool) -> None:
    try:
        model = load_model(path)
    except CommandError:
        if _claims_to_be_a_model(path):
            raise
        _show_log(path, options, as_json)
        return
    overview = Overview.of(Pairs.of(model)) if model.input_names_ else None
    if as_json:
        say_json(model_document(model, overview))
    else:
        say(f"{model_text(model, overview)}\n\n{model.equation()}")


def _claims_to_be_a_model(path: Path) -> bool:
    """A pipe is taken for one, as it has been read."""
    if not path.is_file():
        return True
    with path.open("rb") as file:
        return bool(re.search(rb'"format":\s*"nsvb', file.read(1000)))


def _show_log(path: Path, options: ReadOptions, as_json: bool) -> None:
    warnings: list[str] = []
    with collect_warnings(warnings):
        entries = list_contents(path, options)
    remark_warnings(warnings)
    if as_json:
        say_json({"channels": [*map(asdict, entries)], "warnings": warnings})
        return
    rows = [_TITLES, *map(_cells, entries)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    forms = [f"{{:{'<' if i in _TEXTS else '>'}{width}}}" for i, width in enumerate(widths)]
    say("\n".join("  ".join(forms).format(*row).rstrip() for row in rows))


def _cells(entry: ChannelSummary) -> list[str]:
    def number(value: float | None, digits: int = 15) -> str:
        return "-" if value is None else in_digits(value, digits)

    label = str(entry.number), entry.name, entry.unit, number(entry.values)
    sizes = number(entry.sample_time, 4), number(entry.min, 6), number(entry.max, 6)
    return [*label, *sizes, number(entry.missing), number(entry.gaps), entry.note]
