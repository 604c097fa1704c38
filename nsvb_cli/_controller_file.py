"""The controller file: a commented one to start from, and what the command reads in one."""

import json
import os
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from nsvb_cli._reader import Log

_TEXT = """\
# A controller for `nsvb check`, `nsvb export`, `nsvb run` and NMPCAgent.from_file.
# Values are in the log's units. One number stands for all signals, and a list has their order.
version = 2
model = {model}  # relative to this file

[controller]
# The inputs that the controller sets. Take out any that are only measured, here and below.
manipulated = [{inputs}]

# Where to hold the outputs. These are their means in the log: put your own in their place.
reference = {reference}

# The bounds of the actions. These are the ranges in the log: put the actuators' own in their place.
u_min = {u_min}
u_max = {u_max}

# All else is tuned or off unless you give it. Any argument of NMPCAgent may stand here.
# y_min = {y_min}  # soft limits on the outputs
# y_max = {y_max}
# max_move = {max_move}  # the largest change in one sample
# safe_action = {u_min}  # takes over once a sensor or an actuator has failed
# valid = {valid}  # the ranges that signals can have; a reading outside is missing
# priority = {priority}  # what is given up when not all can be had: 1 last
# input_cost = {input_cost}  # for each unit and sample; made least where a reference is "none"
# calm = 1  # 10 moves the actions less, and 0.1 answers quicker

# For `nsvb run`: the OPC UA server, and the node of each signal. Put your own in their place.
# [plant]
# url = "opc.tcp://127.0.0.1:4840"
# [plant.signals]
{signals}
"""


def starting_file(log: Log, measured: Iterable[bool], model: Path, path: Path) -> str:
    u, y = log.u.loc[:, [not each for each in measured]], log.y
    span = (u.max() - u.min()).replace(0, 1)  # the bounds of an input that never moved must differ
    return _TEXT.format(
        model=_string(relative_name(model, path)),
        inputs=", ".join(map(_string, u)),
        reference=_by_name(y.mean(), y.std()),
        u_min=_by_name(u.min(), span),
        u_max=_by_name(u.min() + span, span),
        y_min=_by_name(y.min(), y.std()),
        y_max=_by_name(y.max(), y.std()),
        valid="{ " + ", ".join(f"{_string(str(name))} = [-inf, inf]" for name in y) + " }",
        priority="{ " + ", ".join(f"{_string(str(name))} = 1" for name in y) + " }",
        input_cost="{ " + ", ".join(f"{_string(str(name))} = 1" for name in u) + " }",
        max_move=_by_name(span / 10, span),
        signals="\n".join(
            f"# {_string(name)} = {_string(f'ns=2;s={name}')}" for name in (*y, *log.u)
        ),
    )


def relative_name(path: Path, file: Path) -> str:
    """As that ``file`` would name it."""
    try:
        return Path(os.path.relpath(path.resolve(), file.resolve().parent)).as_posix()
    except ValueError:  # they are on two drives
        return path.resolve().as_posix()


def _string(text: str) -> str:
    """TOML's escapes are those of JSON, but for DEL."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _by_name(values: pd.Series, spreads: Iterable[float]) -> str:
    """Each to about a thousandth of its spread."""
    entries = (
        f"{_string(str(name))} = {round(value, 3 - int(f'{spread or 1:e}'.partition('e')[2]))}"
        for (name, value), spread in zip(values.items(), spreads, strict=True)
    )
    return "{ " + ", ".join(entries) + " }"
