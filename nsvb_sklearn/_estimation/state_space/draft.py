"""A state-space model as plain arrays, which can be reshaped and then tried."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nsvb_sklearn._arrays import Array, Mask
from nsvb_sklearn._estimation.state_space.predictor import StateSpacePredictor
from nsvb_sklearn._models.state_space.form import Entry, Form, Part, Piece


@dataclass(frozen=True, eq=False)
class Draft:
    """The ``matrix`` of a `Form`, and the numbers of its curves' ``pieces``.

    The entries that are ``free`` will be fitted, and so will all pieces but those ``pinned``.
    ``noise`` and ``starts`` are those of a predictor, and ``like`` is one that gives the rest.
    """

    like: StateSpacePredictor
    order: int
    matrix: Array
    free: Mask
    pieces: dict[Piece, float]
    pinned: frozenset[Piece]
    noise: Array
    starts: Array

    @classmethod
    def of(cls, predictor: StateSpacePredictor) -> "Draft":
        form, free = predictor.form, np.zeros(predictor.form.shape, dtype=bool)
        for term in form.terms:
            if isinstance(term, Entry):
                free[term] = True
        pieces = {p: n for p, n in form.numbers(predictor.weights).items() if isinstance(p, Piece)}
        pinned = frozenset(pieces.keys() - set(form.terms))
        rest = pieces, pinned, predictor.noise.copy(), predictor.starts.copy()
        return cls(predictor, form.order, predictor.matrix.copy(), free, *rest)

    @property
    def n_inner(self) -> int:
        return len(self.matrix) - self.like.form.n_outputs

    def predictor(self) -> StateSpacePredictor:
        fixed, like = (self.matrix != 0) & ~self.free, self.like
        loose = {piece: n for piece, n in self.pieces.items() if piece not in self.pinned}
        terms: tuple[Part, ...] = (*_entries(self.free), *loose)
        numbers: tuple[tuple[Part, float], ...] = (
            *zip(_entries(fixed), self.matrix[fixed].tolist(), strict=True),
            *(each for each in self.pieces.items() if each[0] in self.pinned),
        )
        weights = np.concatenate([self.matrix[self.free], [*loose.values()]])
        sizes = self.order, self.n_inner - self.order, like.form.n_outputs
        form = Form(*sizes, like.form.delays, terms, numbers)
        changes = {"weights": weights, "noise": self.noise, "starts": self.starts}
        return replace(like, terms=form.terms, form=form, **changes)  # type: ignore[arg-type]

    def with_states(self, block: Array) -> "Draft":
        """With further states, whose own fixed transition is ``block``, and no links yet."""
        n, count = self.order, len(block)
        matrix, free = (_widened(each, n, count) for each in (self.matrix, self.free))
        matrix[n : n + count, n : n + count] = block
        noise, starts = _taller(self.noise, n, count), _taller(self.starts.T, n, count).T.copy()
        return replace(self, order=n + count, matrix=matrix, free=free, noise=noise, starts=starts)

    def without_states(self, states: Sequence[int]) -> "Draft":
        """Each is taken to follow its drivers at once, which keeps the gains at rest."""
        gone = self.matrix[np.ix_(states, states)]
        through = np.linalg.pinv(np.eye(len(states)) - gone) @ self.matrix[states]
        matrix = self.matrix + self.matrix[:, states] @ through
        matrix = np.where(self.free | (self.matrix != 0), matrix, 0)
        matrix, free = (_narrowed(a, states) for a in (matrix, self.free))
        noise, starts = np.delete(self.noise, states, 0), np.delete(self.starts, states, 1)
        order = self.order - len(states)
        return replace(self, order=order, matrix=matrix, free=free, noise=noise, starts=starts)

    def with_curve(self, pieces: dict[Piece, float]) -> "Draft":
        """With a last curve of these pinned pieces, and no links yet."""
        own = {p._replace(curve=self.n_inner - self.order): gain for p, gain in pieces.items()}
        matrix, free = (_widened(each, self.n_inner, 1) for each in (self.matrix, self.free))
        pinned = self.pinned | own.keys()
        return replace(self, matrix=matrix, free=free, pieces=self.pieces | own, pinned=pinned)

    def without_curve(self, curve: int, slope: float, level: float) -> "Draft":
        """A line takes its place."""
        own = self.order + curve
        line = slope * self.matrix[own] + level * np.eye(self.matrix.shape[1])[-1]
        matrix = self.matrix + np.outer(self.matrix[:, own], line)
        matrix, free = (_narrowed(a, [own]) for a in (matrix, self.free))
        kept = {piece: gain for piece, gain in self.pieces.items() if piece.curve != curve}
        pieces = {p._replace(curve=p.curve - (p.curve > curve)): gain for p, gain in kept.items()}
        return replace(self, matrix=matrix, free=free, pieces=pieces, pinned=frozenset())

    def rescaled(self, stretch: Array, shift: Array) -> "Draft":
        """For signals ``s`` in which its own, outputs first, are ``stretch * s + shift``."""
        p, matrix, noise = self.like.form.n_outputs, self.matrix.copy(), self.noise.copy()
        matrix[:, -1] += matrix[:, self.n_inner : -1] @ shift[p:]
        matrix[:, self.n_inner : -1] *= stretch[p:]
        matrix[-p:, -1] -= shift[:p]
        matrix[-p:] /= stretch[:p, None]
        noise[: self.order] *= stretch[:p]
        return replace(self, matrix=matrix, noise=noise)

    def in_basis(self, change: Array) -> "Draft":
        """For the states ``change @ x``."""
        n, matrix, noise, starts = self.order, *map(np.copy, (self.matrix, self.noise, self.starts))
        matrix[:n] = change @ matrix[:n]
        matrix[:, :n] = np.linalg.solve(change.T, matrix[:, :n].T).T
        noise[:n], starts[:, :n] = change @ noise[:n], starts[:, :n] @ change.T
        return replace(self, matrix=matrix, noise=noise, starts=starts)


def _entries(places: Mask) -> Iterator[Entry]:
    return map(Entry, *(each.tolist() for each in places.nonzero()))


def _narrowed(array: Any, places: Sequence[int]) -> Any:
    return np.delete(np.delete(array, places, axis=0), places, axis=1)


def _widened(array: Any, place: int, count: int) -> Any:
    return _taller(_taller(array.T, place, count).T, place, count)


def _taller(array: Any, place: int, count: int) -> Any:
    """With rows of zeros at a place."""
    zeros = np.zeros((count, array.shape[1]), array.dtype)
    return np.concatenate([array[:place], zeros, array[place:]])
