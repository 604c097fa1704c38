"""Writing a model as text in physical units, for any family. The text is valid Python."""

import keyword
import re
import unicodedata
from collections.abc import Iterable
from math import floor, log10

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._models.model import Model


class Writer:
    """Numbers get at least ``digits`` significant digits, or all. Signals get Python ``names``."""

    def __init__(self, model: Model, digits: int | None, reserved: Iterable[str] = ()) -> None:
        self.model, self.digits, self._taken = model, digits, {"k", "clip", "inf", *reserved}
        self.names = [self.name(name) for name in model.signals.names]

    def name(self, wish: str) -> str:
        """A new Python name close to the one wished for."""
        letters: Iterable[str] = unicodedata.normalize("NFKC", wish)
        word = "".join(letter if f"_{letter}".isidentifier() else " " for letter in letters)
        word = re.sub(" +", "_", word.strip())
        word = word if word.isidentifier() else f"x{word}"
        while word in self._taken or keyword.iskeyword(word):
            word += "_"
        self._taken.add(word)
        return word

    def joined(self, blocks: Iterable[list[str]]) -> str:
        aliases = zip(self.names, self.model.signals.names, strict=True)
        renamed = [f"# {name} is {given!r}" for name, given in aliases if name != given]
        return "\n\n".join("\n".join(block) for block in [renamed, *blocks] if block)

    def remarks(self, output: int, limits: Array) -> list[str]:
        """On an output's sensor and its disturbance. The output itself stays within ``limits``."""
        dynamics, name, lines = self.model.dynamics, self.names[output], []
        if not np.array_equal(dynamics.sensor[:, output], limits):
            reading = self.clip(f"{name}[k]", output, dynamics.sensor[:, output])
            lines.append(f"# The sensor saturates: it shows {reading}")
        if spread := dynamics.disturbance_std[output] * dynamics.scale[output]:
            pole = dynamics.disturbance_pole[output]
            lines.append(
                f"# A disturbance of +/- {spread:.2g} adds to {name}, "
                f"with a time constant of {-1 / np.log(max(pole, 1e-300)):.3g} samples"
            )
        return lines

    def clip(self, text: str, signal: int, bounds: Array, *, centre: bool = True) -> str:
        if np.isinf(bounds).all():
            return text
        dynamics = self.model.dynamics
        physical = bounds * dynamics.scale[signal] + centre * dynamics.center[signal]
        low, high = (self.number(bound, dynamics.scale[signal] / 10) for bound in physical)
        return f"clip({text}, {low}, {high})"

    def signed(self, value: float, resolution: float) -> str:
        return f"{'+-'[bool(value < 0)]} {self.number(abs(value), resolution)}"

    def number(self, value: float, resolution: float = 0.0) -> str:
        """With enough digits to show ``resolution`` too."""
        if self.digits is None:
            return repr(float(value))
        shown = np.isfinite(value) and value != 0 and resolution > 0
        needed = floor(log10(abs(value))) - floor(log10(resolution)) + 2 if shown else 0
        return f"{value:.{max(self.digits, min(needed, 7))}g}"


def sum_of(target: str, rows: list[tuple[str, str]]) -> list[str]:
    """An assignment with a line for each term, and its standard deviation if it has one."""
    width = max(len(text) for text, _ in rows)
    lines = (f"    {text:<{width}}  # +/- {std}" if std else f"    {text}" for text, std in rows)
    return [f"{target} = (", *lines, ")"]
