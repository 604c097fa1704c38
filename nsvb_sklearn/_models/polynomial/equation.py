"""A model's equations as text, in physical units. The text is valid Python."""

from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._models.model import Model
from nsvb_sklearn._models.polynomial.dynamics import Dynamics
from nsvb_sklearn._models.polynomial.terms import Factor, Term, reading_order, substitute
from nsvb_sklearn._models.text import Writer, sum_of

_NEGLIGIBLE = 1e-9
"""A term that adds less than this share of its output's spread is rounding, and is left out."""


class PolynomialEquations(Writer):
    """The terms with weights in physical units, and the variables that they are written in.

    Linear terms read the signals themselves. Products read them less their training means,
    unless nothing is clipped and multiplying out makes the equations no longer.
    """

    def __init__(self, model: Model[Dynamics], digits: int | None) -> None:
        super().__init__(model, digits)
        dynamics = model.dynamics
        centred, plain = (_in_physical_units(dynamics, centre) for centre in (True, False))
        self.centred = np.isfinite(dynamics.hold).any() or len(plain[0]) > len(centred[0])
        self.terms, self.weights, self.stds = centred if self.centred else plain
        in_products = {f for _, factors in self.terms if len(factors) > 1 for f in factors}
        self.variables = {
            f: self.name(f"{['', 'd_', 'd2_', 'd3_'][f.order]}{self.names[f.signal]}_{f.lag}")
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
        blocks = [
            [f"{name} = {self._definition(factor)}" for factor, name in self.variables.items()],
            *(self._equation(output) for output in range(self.model.signals.n_outputs)),
        ]
        return self.joined(blocks)

    def _equation(self, output: int) -> list[str]:
        dynamics, name = self.model.dynamics, self.names[output]
        rows = [
            (
                " * ".join(filter(None, [self.signed(weight, std), self._product(term)])),
                f"{std:.2g}",
            )
            for term, weight, std in zip(self.terms, self.weights, self.stds, strict=True)
            if term.output == output
        ] or [("0", "0")]
        lines = sum_of(f"{name}[k]", rows)
        if np.isfinite(dynamics.limits[:, output]).any():
            lines.append(
                f"{name}[k] = {self.clip(f'{name}[k]', output, dynamics.limits[:, output])}"
            )
        return lines + self.remarks(output, dynamics.limits[:, output])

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
        text = self._difference(factor, lambda value: self.clip(value, signal, level))
        if factor.order:
            return self.clip(text, signal, dynamics.hold[:, factor.kind], centre=False)
        centre = dynamics.center[signal]
        return f"{text} {self.signed(-centre, dynamics.scale[signal] / 10)}"

    def _difference(self, factor: Factor, wrap: Callable[[str], str]) -> str:
        text = ""
        for lag, sign in factor.taps:
            value = wrap(f"{self.names[factor.signal]}[k{f'-{lag}' if lag else ''}]")
            text += f" {'+-'[sign < 0]} " * bool(text) + f"{abs(sign)} * " * (abs(sign) > 1) + value
        return text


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
