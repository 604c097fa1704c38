"""A model's equations as text, in physical units. The text is valid Python."""

import keyword
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from math import floor, log10

import numpy as np
import pandas as pd

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._models.model import Model
from nsvb_sklearn._models.polynomial.dynamics import Dynamics
from nsvb_sklearn._models.polynomial.terms import Factor, Term, reading_order, substitute

_NEGLIGIBLE = 1e-9
"""A term that adds less than this share of its output's spread is rounding, and is left out."""


class Equations:
    """The terms with weights in physical units, and the variables that they are written in.

    Linear terms read the signals themselves. Products read them less their training means,
    unless nothing is clipped and multiplying out makes the equations no longer.
    """

    def __init__(self, model: Model[Dynamics], digits: int | None) -> None:
        self.model, self.digits = model, digits
        dynamics = model.dynamics
        centred, plain = (_in_physical_units(dynamics, centre) for centre in (True, False))
        self.centred = np.isfinite(dynamics.hold).any() or len(plain[0]) > len(centred[0])
        self.terms, self.weights, self.stds = centred if self.centred else plain
        taken = {"k", "clip", "inf"}
        self.names = [_identifier(name, taken) for name in model.signals.names]
        in_products = {f for _, factors in self.terms if len(factors) > 1 for f in factors}
        self.variables = {
            f: _identifier(
                f"{['', 'd_', 'd2_', 'd3_'][f.order]}{self.names[f.signal]}_{f.lag}", taken
            )
            for f in sorted(in_products if self.centred else ())
        }

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "output": [self.model.signals.outputs[term.output] for term in self.terms],
                "term": [self._product(term) or "1" for term in self.terms],
                "weight": self.weights,
                "std": self.stds,
            }
        )

    def text(self) -> str:
        aliases = zip(self.names, self.model.signals.names, strict=True)
        blocks = [
            [f"# {name} is {given!r}" for name, given in aliases if name != given],
            [f"{name} = {self._definition(factor)}" for factor, name in self.variables.items()],
            *(self._equation(output) for output in range(self.model.signals.n_outputs)),
        ]
        return "\n\n".join("\n".join(block) for block in blocks if block)

    def _equation(self, output: int) -> list[str]:
        dynamics, name = self.model.dynamics, self.names[output]
        rows = [
            (
                " * ".join(filter(None, [self._signed(weight, std), self._product(term)])),
                f"{std:.2g}",
            )
            for term, weight, std in zip(self.terms, self.weights, self.stds, strict=True)
            if term.output == output
        ] or [("0", "0")]
        width = max(len(text) for text, _ in rows)
        lines = [f"{name}[k] = (", *(f"    {t:<{width}}  # +/- {std}" for t, std in rows), ")"]
        if np.isfinite(dynamics.limits[:, output]).any():
            lines.append(
                f"{name}[k] = {self._clip(f'{name}[k]', output, dynamics.limits[:, output])}"
            )
        if not np.array_equal(dynamics.sensor[:, output], dynamics.limits[:, output]):
            reading = self._clip(f"{name}[k]", output, dynamics.sensor[:, output])
            lines.append(f"# The sensor saturates: it shows {reading}")
        if spread := dynamics.disturbance_std[output] * dynamics.scale[output]:
            pole = dynamics.disturbance_pole[output]
            lines.append(
                f"# A disturbance of +/- {spread:.2g} adds to {name}, "
                f"with a time constant of {-1 / np.log(max(pole, 1e-300)):.3g} samples"
            )
        return lines

    def _product(self, term: Term) -> str:
        def plain(factor: Factor) -> str:
            text = self._difference(factor, str)
            return f"({text})" if factor.order else text

        write = self.variables.__getitem__ if self.centred and len(term.factors) > 1 else plain
        powers = Counter(term.factors).items()
        return " * ".join(write(factor) + f"**{power}" * (power > 1) for factor, power in powers)

    def _definition(self, factor: Factor) -> str:
        dynamics, signal = self.model.dynamics, factor.signal
        level = dynamics.hold[:, Factor(signal, 0).kind]
        text = self._difference(factor, lambda value: self._clip(value, signal, level))
        if factor.order:
            return self._clip(text, signal, dynamics.hold[:, factor.kind], centre=False)
        centre = dynamics.center[signal]
        return f"{text} {self._signed(-centre, dynamics.scale[signal] / 10)}"

    def _difference(self, factor: Factor, wrap: Callable[[str], str]) -> str:
        text = ""
        for lag, sign in factor.taps:
            value = wrap(f"{self.names[factor.signal]}[k{f'-{lag}' if lag else ''}]")
            text += f" {'+-'[sign < 0]} " * bool(text) + f"{abs(sign)} * " * (abs(sign) > 1) + value
        return text

    def _clip(self, text: str, signal: int, bounds: Array, *, centre: bool = True) -> str:
        if np.isinf(bounds).all():
            return text
        dynamics = self.model.dynamics
        physical = bounds * dynamics.scale[signal] + centre * dynamics.center[signal]
        low, high = (self._number(bound, dynamics.scale[signal] / 10) for bound in physical)
        return f"clip({text}, {low}, {high})"

    def _signed(self, value: float, resolution: float) -> str:
        return f"{'+-'[bool(value < 0)]} {self._number(abs(value), resolution)}"

    def _number(self, value: float, resolution: float) -> str:
        """At least ``digits`` significant digits, and enough to show ``resolution``."""
        if self.digits is None:
            return repr(float(value))
        shown = np.isfinite(value) and value != 0 and resolution > 0
        needed = floor(log10(abs(value))) - floor(log10(resolution)) + 2 if shown else 0
        return f"{value:.{max(self.digits, min(needed, 7))}g}"


def _in_physical_units(dynamics: Dynamics, centred: bool) -> tuple[list[Term], Array, Array]:
    center, scale = dynamics.center, dynamics.scale

    def affine(term: Term, factor: Factor) -> tuple[float, float]:
        shifted = factor.order == 0 and not (centred and len(term.factors) > 1)
        return 1 / scale[factor.signal], -shifted * center[factor.signal] / scale[factor.signal]

    terms, matrix = _with_direct_terms(*substitute(dynamics.terms, affine))
    outputs = [term.output for term in terms]
    matrix *= scale[outputs, None]
    weights = matrix @ dynamics.weights + center[outputs] * [not t.factors for t in terms]
    stds = np.sqrt(np.abs(np.einsum("im,im->i", matrix @ dynamics.covariance, matrix)))
    reach = [np.prod([scale[f.signal] + abs(center[f.signal]) for f in t.factors]) for t in terms]
    kept = np.flatnonzero(np.abs(weights) * reach > _NEGLIGIBLE * scale[outputs])
    return [terms[index] for index in kept], weights[kept], stds[kept]


def _with_direct_terms(terms: list[Term], matrix: Array) -> tuple[list[Term], Array]:
    """Write out each linear ``u[k] - u[k-1]``, to give the direct effect a weight of its own."""
    rows: dict[Term, Array] = {}
    for term, row in zip(terms, matrix, strict=True):
        parts = [(term, 1)]
        if len(term.factors) == 1 and (only := term.factors[0]).lag == 0:
            parts = [(Term(term.output, (Factor(only.signal, k),)), sign) for k, sign in only.taps]
        for part, sign in parts:
            rows[part] = rows.get(part, 0) + sign * row
    ordered = sorted(rows, key=reading_order)
    return ordered, np.array([rows[term] for term in ordered])


def _identifier(name: str, taken: set[str]) -> str:
    """A Python name close to the user's, which is added to those ``taken``."""
    letters: Iterable[str] = unicodedata.normalize("NFKC", name)
    word = "".join(letter if f"_{letter}".isidentifier() else " " for letter in letters)
    word = re.sub(" +", "_", word.strip())
    word = word if word.isidentifier() else f"x{word}"
    while word in taken or keyword.iskeyword(word):
        word += "_"
    taken.add(word)
    return word
