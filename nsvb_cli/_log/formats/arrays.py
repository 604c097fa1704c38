"""What the MATLAB formats share: named arrays as a table."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nsvb_cli._errors import CommandError
from nsvb_cli._log.limits import check_size
from nsvb_cli._log.names import letters, numbered, tidy
from nsvb_cli._log.table import Column, Table, first_text

_STEP = re.compile(r"ts|dt|tsample|sampl(e|ing)(time|period)")
_RATE = re.compile(r"fs|sampl(e|ing)(rate|frequency)")
_MOST_COLUMNS = 20_000
_HINT = (
    "A MATLAB object, such as a timetable or iddata, cannot be read: save its signals as vectors."
)


def tabulate(place: str, arrays: Mapping[str, NDArray[Any]]) -> Table:
    """Time runs along the longer side of a matrix. A struct's fields have dotted names."""
    arrays = {name: np.squeeze(array) for name, array in arrays.items() if array.size}
    signals = {name: array for name, array in arrays.items() if array.ndim in {1, 2}}
    if not signals:
        raise CommandError(f"{place} holds no vector or matrix of real numbers. {_HINT}")
    leaves = Counter(name.rpartition(".")[2] for name in signals)
    vectors = {}
    for path, array in signals.items():
        name = tidy(leaf if leaves[leaf := path.rpartition(".")[2]] == 1 else path)
        if array.ndim == 1:
            vectors[name] = array
            continue
        own = array.T if len(array) >= array.shape[1] else array
        names = [f"{name}_{i + 1}" for i in range(min(len(own), _MOST_COLUMNS))]
        vectors |= zip(numbered(len(names)) if len(signals) == 1 else names, own, strict=False)
    names, values = list(vectors), list(vectors.values())

    def columns(positions: Sequence[int]) -> list[Column]:
        n = max(len(values[i]) for i in positions)
        if any(len(values[i]) != n for i in positions):
            lengths = ", ".join(f"{names[i]!r} {len(values[i]):,}" for i in positions)
            raise CommandError(
                f"{place}: the signals differ in length: {lengths}. Cut them to one length or, if "
                "it is the time that differs, give --time none."
            )
        check_size(place, n_lines=n, n_cells=n * len(positions))
        lines = np.arange(1, n + 1)
        return [Column(place, names[i], values[i].astype(np.float64), lines) for i in positions]

    samples = [first_text(vector) for vector in values]
    return Table(place, names, samples, columns, step=_stated_step(arrays), hint=_HINT)


def _stated_step(arrays: Mapping[str, NDArray[Any]]) -> float | None:
    for name, array in arrays.items():
        key = letters(name.rpartition(".")[2])
        if not array.ndim and 0 < array < np.inf and (_STEP.fullmatch(key) or _RATE.fullmatch(key)):
            return 1 / float(array) if _RATE.fullmatch(key) else float(array)
    return None
