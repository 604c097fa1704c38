"""A state-space model's equations as text. Inputs and outputs are in physical units."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nsvb_sklearn._arrays import Array, unbounded
from nsvb_sklearn._models.model import Model
from nsvb_sklearn._models.state_space.dynamics import StateSpaceDynamics
from nsvb_sklearn._models.state_space.form import (
    BEND,
    CUBE,
    LEVEL,
    LINE,
    SHAPES,
    SQUARE,
    STEP,
    Entry,
)
from nsvb_sklearn._models.text import Writer, sum_of

_DEFINITIONS = {
    SQUARE: "(z / h) ** 2 - (z / h - clip(z / h, -1, 1)) ** 2",
    CUBE: "clip(z / h, -1, 1) ** 2 * (3 * z / h - 2 * clip(z / h, -1, 1))",
    BEND: "abs(h) * (clip(z / h, 0, inf) + clip(1 - abs(z / h), 0, 1) ** 3 / 6)",
    STEP: "clip(z / h, -1, 1) * (1 + clip(1 - abs(z / h), 0, 1))",
}
_NUDGE = 1e-7


class _Line(NamedTuple):
    """A weight times a ``term``. Its ``std`` is zero if it only sets a scale."""

    term: str
    weight: float
    std: float


class StateSpaceEquations(Writer):
    """The states are ``x1``, ``x2``, ..., and the curves take ``z1`` to ``w1`` and so on."""

    def __init__(self, model: Model[StateSpaceDynamics], digits: int | None) -> None:
        self.dynamics, self.form = model.dynamics, model.dynamics.form
        self.x = [f"x{i + 1}" for i in range(self.form.order)]
        self.z, self.c, self.w = ([f"{s}{i + 1}" for i in range(self.form.n_curves)] for s in "zcw")
        reserved = [*self.x, *self.z, *self.c, *self.w, *map(SHAPES.__getitem__, _DEFINITIONS)]
        super().__init__(model, digits, [*reserved, "abs"])

    def table(self) -> pd.DataFrame:
        n, inner = self.form.order, self.form.n_inner
        sums = [
            pair
            for i, (z, w) in enumerate(zip(self.z, self.w, strict=True))
            for pair in [(z, self._row(n + i)), (w, self._curve(i))]
        ]
        sums += [(name, self._row(inner + j)) for j, name in enumerate(self.model.signals.outputs)]
        sums += [(f"{x}[k+1]", self._row(i)) for i, x in enumerate(self.x)]
        rows = [(name, term or "1", *rest) for name, lines in sums for term, *rest in lines]
        return pd.DataFrame(rows, columns=["output", "term", "weight", "std"])

    def text(self) -> str:
        form, weights, blocks = self.form, self.dynamics.weights, []
        used = {shape for i in range(form.n_curves) for shape, *_ in form.pieces(weights, i)}
        blocks.append(
            [f"def {SHAPES[s]}(z, h): return {t}" for s, t in _DEFINITIONS.items() if s in used]
        )
        for i, (z, c, w) in enumerate(zip(self.z, self.c, self.w, strict=True)):
            low, high = map(self.number, self.dynamics.bounds[:2, i])
            held = f"{c} = clip({z}, {low}, {high})"
            blocks.append(
                [*self._sum(z, self._row(form.order + i)), held, *self._sum(w, self._curve(i))]
            )
        for j, name in enumerate(self.names[: form.n_outputs]):
            lines = self._sum(f"{name}[k]", self._row(form.n_inner + j))
            blocks.append(lines + self.remarks(j, unbounded(1)[:, 0]))
        blocks += [self._sum(f"{x}[k+1]", self._row(i)) for i, x in enumerate(self.x)]
        return self.joined(blocks)

    def _sum(self, target: str, lines: list[_Line]) -> list[str]:
        def written(term: str, weight: float, std: float) -> tuple[str, str]:
            number = self.signed(weight, std or abs(1 - weight) / 100)  # Poles lie near 1.
            return " * ".join(filter(None, [number, term])), f"{std:.2g}" if std else ""

        return sum_of(target, [written(*line) for line in lines] or [("0", "")])

    def _row(self, row: int) -> list[_Line]:
        dynamics, form, p = self.dynamics, self.form, self.form.n_outputs
        stds = dict(zip(form.terms, np.sqrt(np.abs(dynamics.covariance.diagonal())), strict=True))
        inputs = [
            f"({self.names[s]}[k{f'-{delay}' if delay else ''}] "
            f"{self.signed(-dynamics.center[s], dynamics.scale[s] / 10)})"
            for s, delay in enumerate(form.delays, p)
        ]
        terms = [*(f"{x}[k]" for x in self.x), *self.w, *inputs, ""]
        units, numbers = (
            np.r_[np.ones(form.n_inner), 1 / dynamics.scale[p:], 1],
            form.matrix(dynamics.weights)[row],
        )
        levels = np.zeros(len(units))
        if (output := row - form.n_inner) >= 0:
            units, levels[-1] = units * dynamics.scale[output], dynamics.center[output]
        weights = numbers * units + levels
        return [
            _Line(terms[column], weights[column], stds.get(Entry(row, column), 0) * units[column])
            for column in np.flatnonzero(weights).tolist()
        ]

    def _curve(self, curve: int) -> list[_Line]:
        dynamics, c, lines = self.dynamics, self.c[curve], []

        def gains(weights: Array) -> Array:
            """Lines and bends are written with their slopes, which no width changes."""
            pieces = self.form.pieces(weights, curve)
            return np.array([gain / {LINE: h, BEND: abs(h)}.get(s, 1) for s, gain, _, h in pieces])

        nudged = dynamics.weights + _NUDGE * np.eye(len(dynamics.weights))
        slopes = (np.array([*map(gains, nudged)]) - gains(dynamics.weights)) / _NUDGE
        stds = np.sqrt(np.abs(np.sum(slopes * (dynamics.covariance @ slopes), axis=0)))
        pieces = self.form.pieces(dynamics.weights, curve)
        for (shape, _, centre, h), gain, std in zip(
            pieces, gains(dynamics.weights), stds, strict=True
        ):
            z = f"{c} {self.signed(-centre, abs(h) / 10)}" if centre else c
            plain = {LEVEL: "", LINE: f"({z})" if centre else z}
            lines.append(
                _Line(plain.get(shape, f"{SHAPES[shape]}({z}, {self.number(h)})"), gain, std)
            )
        lines.append(_Line(f"({self.z[curve]} - {c})", dynamics.bounds[2, curve], 0.0))
        return [line for line in lines if line.weight]
