"""One canonical way to write a state-space model, in which every weight can be identified.

``A`` is block diagonal. Each *section* is a real pole, or two poles that are complex or close, and
its states have a size of 1. Enough numbers are fixed to set every scale: for each section, those
of the row that reads it best, and for each curve one on its way in and one on its way out.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from nsvb_sklearn._arrays import Array, Mask
from nsvb_sklearn._estimation.predictor import linearize
from nsvb_sklearn._estimation.state_space.draft import Draft
from nsvb_sklearn._estimation.state_space.predictor import StateSpacePredictor
from nsvb_sklearn._models.state_space.form import BEND, LEVEL, SHIFT, STRETCH, Piece

_CLOSE = 0.5
"""Real poles that are closer than this share of their distance from 1 may yet turn complex."""

_SEEN = 0.05
"""Two real poles share a section only if one row reads the weaker at least this well."""

_ROUNDING = 1e-11
_SLOW = 10
"""A section has a constant of its own unless a window lasts this many of its time constants."""


def canonical(predictor: StateSpacePredictor) -> StateSpacePredictor:
    """The same model in its canonical form, or as it is if it has none."""
    if predictor.diverged:
        return predictor
    n, states = predictor.form.order, predictor.states
    moments = states.T @ states / len(states) + 1e-12 * np.eye(n)
    spreads = np.r_[predictor.curves[0].std(axis=0) + 1e-12, np.ones(predictor.form.n_outputs)]
    readers = predictor.matrix[n:, :n] / spreads[:, None]
    try:
        sections = _sections(predictor.matrix[:n, :n], readers, moments)
        draft = _with_unit_curves(predictor).in_basis(np.vstack([basis for basis, _ in sections]))
    except np.linalg.LinAlgError:
        return predictor
    matrix, pins = draft.matrix, np.zeros(draft.matrix.shape, dtype=bool)
    free = np.abs(matrix) > _ROUNDING * np.abs(matrix).max(axis=1, keepdims=True)
    free[:n, :n], free[draft.n_inner :, -1] = False, True
    length = np.diff(predictor.windows.spans).max()
    edges = np.cumsum([0, *(len(basis) for basis, _ in sections)])
    for (first, last), (_, reader) in zip(pairwise(edges), sections, strict=True):
        own = slice(first, last)
        free[own, own], free[n + reader, own] = True, np.arange(last - first) == 0
        pins[n + reader, own] = True
        pins[first, own] = last - first == 2
        free[last - 1, -1] |= length * np.abs(1 - np.linalg.eigvals(matrix[own, own])).min() < _SLOW
    draft = replace(draft, matrix=np.where(free, matrix, 0), free=free, pinned=frozenset())
    if predictor.form.n_curves and not (loose := draft.predictor()).diverged:
        influence = _influence(loose, free)
        for curve in range(n, draft.n_inner):
            _pin_curve(draft.matrix, influence, pins, n, curve)
    found = replace(draft, free=free & ~pins).predictor()
    return found if np.all(found.variance < 1.01 * predictor.variance + 1e-16) else predictor


def _with_unit_curves(predictor: StateSpacePredictor) -> Draft:
    """With a spread of 1 in each ``z`` and ``w``, and each piece where its shift has taken it."""
    draft, form = Draft.of(predictor), predictor.form
    pieces: dict[Piece, float] = {}
    for curve, spreads in enumerate(predictor.curves.std(axis=1).T):
        z, w = np.where(spreads > _ROUNDING, spreads, 1.0).tolist()
        draft.matrix[form.order + curve] /= z
        draft.matrix[:, form.order + curve] *= w
        for shape, gain, centre, width in form.pieces(predictor.weights, curve):
            place = (float(centre / z), float(width / z)) if shape != LEVEL else (0.0, 1.0)
            piece = Piece(curve, shape, *place)
            pieces[piece] = pieces.get(piece, 0.0) + gain / w
            if shape >= BEND:
                pieces |= {piece._replace(role=role): 0.0 for role in (SHIFT, STRETCH)}
    return replace(draft, pieces=pieces)


def sections_of(predictor: StateSpacePredictor) -> list[list[int]]:
    """The states of each section of a canonical model."""
    n = predictor.form.order
    firsts = [i for i in range(n) if i == 0 or not predictor.matrix[i - 1, i]]
    return [list(range(first, last)) for first, last in pairwise([*firsts, n])]


def _sections(transition: Array, readers: Array, moments: Array) -> list[tuple[Array, int]]:
    """For each section, the slowest first: the rows that give its states, and its best reader."""
    poles, right = np.linalg.eig(transition)
    left = np.linalg.inv(right)
    spreads = np.sqrt(np.abs(np.einsum("ia,ab,ib->i", left, moments, left.conj())))
    reads = np.abs(readers @ right) * spreads + 1e-300
    waiting = [i for i in np.argsort(-poles.real, kind="stable") if poles[i].imag >= 0]
    found = []
    while waiting:
        own = [i := waiting.pop(0)]
        if poles[i].imag:
            own.append(int(np.abs(poles - poles[i].conj()).argmin()))
        elif (j := next((j for j in waiting if not poles[j].imag), None)) is not None:
            close = abs(poles[i] - poles[j]) < _CLOSE * abs(1 - poles[j])
            if close and reads[:, [i, j]].min(axis=1).max() > _SEEN * reads[:, [i, j]].max():
                own.append(waiting.pop(waiting.index(j)))
        reader = int(reads[:, own].min(axis=1).argmax())
        seen = readers[reader] @ right[:, own]
        # What the reader sees of the section, and how that moves on.
        basis = (np.array([seen, seen * (poles[own] - poles[own].mean())]) @ left[own]).real
        basis = basis[: len(own)]
        size = np.sqrt(np.abs(np.einsum("ia,ab,ib->i", basis, moments, basis))) + 1e-300
        found.append((basis / size[:, None], reader))
    return found


def _influence(predictor: StateSpacePredictor, free: Mask) -> Array:
    """By how much the errors would change without each entry, were they linear in it."""
    influence = np.zeros(free.shape)
    sizes = np.abs(linearize(predictor).gram.diagonal()[-1 - len(predictor.terms) : -1]) ** 0.5
    influence[free] = (sizes[: free.sum()] + 1e-100) * np.abs(predictor.matrix[free])
    return influence


def _pin_curve(matrix: Array, influence: Array, pins: Mask, order: int, curve: int) -> None:
    """Fix the scales of a curve's ``w`` and ``z``."""
    pins[influence[:, curve].argmax(), curve] = True
    sources = influence[curve] * ~pins[curve]
    if sources.max() > _SEEN * influence[curve].max():
        pins[curve, sources.argmax()] = True
        return
    # The row already sets the scale of all that it reads, so an input to that must set its own.
    first = int(influence[curve, :order].argmax())
    last = first + 1 + (first + 1 < order and matrix[first, first + 1] != 0)
    drivers = influence[first:last, order:-1] * ~pins[first:last, order:-1]
    row, column = np.unravel_index(drivers.argmax(), drivers.shape)
    pins[first + row, order + column] = True
