"""The form of a state-space model with curves, and its equations in any arithmetic.

With ``v[k]`` the inputs after their dead times, one matrix holds all the linear relations::

    [x[k+1]]   [A G B b] [x[k]]
    [z[k]  ] = [E 0 F 0] [w[k]]        w[k] = curve(z[k]), one scalar at a time
    [y[k]  ]   [C H D c] [v[k]]
                         [ 1  ]

A curve is a spline: the sum of a few pieces, each a shape of ``(z - centre) / width``.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nsvb_sklearn._arrays import Array

SHAPES = ("level", "line", "square", "cube", "bend", "step")
LEVEL, LINE, SQUARE, CUBE, BEND, STEP = range(6)
GAIN, SHIFT, STRETCH = range(3)


class Entry(NamedTuple):
    """A number in the matrix."""

    row: int
    column: int


class Piece(NamedTuple):
    """A number of a piece of a curve, by its ``role``.

    That is the piece's gain, a shift of its centre in widths, or the log of a factor on its width.
    A negative width mirrors the shape.
    """

    curve: int
    shape: int
    centre: float
    width: float
    role: int = GAIN


Part = Entry | Piece


def shape_of(shape: int, s: Any, clip: Callable[[Any, Any, Any], Any] = np.clip) -> Any:
    """Each shape has a continuous slope, and is straight outside -1 to 1."""
    c = clip(s, -1.0, 1.0)
    left = 1 - (2 * clip(s, 0.0, 1.0) - c)  # 1 - |c|
    return (
        lambda: 1 + 0 * s,
        lambda: s,
        lambda: c * (2 * s - c),
        lambda: c * c * (3 * s - 2 * c),
        lambda: clip(s, 0.0, np.inf) + left**3 / 6,
        lambda: c * (1 + left),
    )[shape]()


@dataclass(frozen=True)
class Form:
    """Which numbers a model has. Its weights are those of ``terms``, and the rest are ``fixed``.

    Fixed numbers set the scales of the states and curves, which no record can tell.
    """

    order: int
    n_curves: int
    n_outputs: int
    delays: tuple[int, ...]
    terms: tuple[Part, ...]
    fixed: tuple[tuple[Part, float], ...]

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Kept, as a search looks a form up for each of its predictors."""
        return hash((self.terms, self.fixed))

    @property
    def n_inner(self) -> int:
        """The states and curves, which come first among both rows and columns."""
        return self.order + self.n_curves

    @property
    def shape(self) -> tuple[int, int]:
        return self.n_inner + self.n_outputs, self.n_inner + len(self.delays) + 1

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        return self.terms + tuple(part for part, _ in self.fixed)

    @property
    def direct_inputs(self) -> set[int]:
        """Those with no dead time that reach an output, perhaps through a curve."""
        entries = [part for part in self.parts if isinstance(part, Entry)]
        read = {column for row, column in entries if row >= self.n_inner}
        read |= {
            column for row, column in entries if self.order <= row < self.n_inner and row in read
        }
        return {i for i, delay in enumerate(self.delays) if not delay and self.n_inner + i in read}

    @property
    def bent(self) -> set[int]:
        """The curves that are not straight."""
        return {part.curve for part in self.parts if isinstance(part, Piece) and part.shape > LINE}

    def numbers(self, weights: Any) -> dict[Part, Any]:
        return {term: weights[m] for m, term in enumerate(self.terms)} | dict(self.fixed)

    def matrix(self, weights: Array) -> Array:
        matrix = np.zeros(self.shape)
        for part, number in (*zip(self.terms, weights.tolist(), strict=True), *self.fixed):
            if isinstance(part, Entry):
                matrix[part] = number
        return matrix

    def pieces(self, weights: Any, curve: int) -> list[tuple[int, Any, Any, Any]]:
        """The shape, gain, centre and width of each piece of a curve."""
        numbers, found = self.numbers(weights), []
        for part, gain in numbers.items():
            if isinstance(part, Piece) and (part.curve, part.role) == (curve, GAIN):
                shift, stretch = (numbers.get(part._replace(role=r), 0.0) for r in (SHIFT, STRETCH))
                factor = np.e**stretch
                # A bend keeps its slope when it is stretched.
                gain = gain * factor if part.shape == BEND else gain
                centre = part.centre + shift * abs(part.width)
                found.append((part.shape, gain, centre, part.width * factor))
        return found

    def curve(
        self,
        weights: Any,
        bounds: Any,
        curve: int,
        z: Any,
        clip: Callable[[Any, Any, Any], Any] = np.clip,
    ) -> Any:
        """``w`` for ``z``. ``bounds`` is indexed as in `StateSpaceDynamics`."""
        held = clip(z, bounds[0, curve], bounds[1, curve])
        total = bounds[2, curve] * (z - held)
        for shape, gain, centre, width in self.pieces(weights, curve):
            total = total + gain * shape_of(shape, (held - centre) / width, clip)
        return total

    def step(
        self,
        weights: Any,
        curve: Callable[[int, Any], Any],
        x: Sequence[Any] | Array,
        v: Callable[[int], Any],
    ) -> tuple[Callable[[int], Any], Callable[[int], Any]]:
        """The functions that give a state's next value and an output, for numbers or symbols.

        ``curve(i, z)`` gives each ``w``. They ask ``v`` only for the inputs that they need.
        """
        numbers, n = self.numbers(weights), self.order

        def signal(column: int) -> Any:
            if n <= column < self.n_inner:
                return curve(column - n, total(column))
            if column < n:
                return x[column]
            return v(column - self.n_inner) if column < self.shape[1] - 1 else 1.0

        def total(row: int) -> Any:
            own = [part for part in numbers if isinstance(part, Entry) and part.row == row]
            return sum((numbers[entry] * signal(entry.column) for entry in own), 0.0)

        return total, lambda output: total(self.n_inner + output)


def linear_part(matrix: Array, order: int, slopes: Array) -> Array:
    """``[[A, B, b], [C, D, c]]`` with each curve replaced by a line through zero."""
    inner = order + len(slopes)
    whole = matrix + matrix[:, order:inner] * slopes @ matrix[order:inner]
    rows = np.concatenate([whole[:order], whole[inner:]])
    return np.concatenate([rows[:, :order], rows[:, inner:]], axis=1)
