"""Which pieces and entries a model may gain, and adding and removing them in turn."""

from collections.abc import Iterator

import numpy as np

from nsvb_sklearn._arrays import Array, Mask
from nsvb_sklearn._estimation.state_space.predictor import StateSpacePredictor
from nsvb_sklearn._models.state_space.form import (
    BEND,
    CUBE,
    LINE,
    SHIFT,
    SQUARE,
    STEP,
    STRETCH,
    Entry,
    Part,
    Piece,
)
from nsvb_sklearn._search.state_space.problem import StateSpaceFit, StateSpaceProblem
from nsvb_sklearn._search.stepwise import nominate, prune

_POWER_REACH = 1.5
"""A square or a cube turns straight at this many times the half range of its data."""

_MOST_ROUNDS = 30
_END = 0.01
"""This share of the data at each end gets no knot, as its few rows would set the slope beyond."""

_GRIDS = (3, 7, 15)
"""Bends and steps are offered at so many even places, each as wide as their spacing."""


def polished(problem: StateSpaceProblem, fit: StateSpaceFit) -> StateSpaceFit:
    """Add and remove pieces and entries, for as long as that is worthwhile."""
    fit = problem.settle(fit.predictor)
    for _ in range(_MOST_ROUNDS):
        if fit.exact:
            break
        problem = problem.inflated(fit)
        new = prune(problem, with_more_parts(problem, fit, 4, 20))
        gain = problem.evidence(new) - problem.evidence(fit) if problem.admits(new) else 0
        fit = new if gain > 0 else prune(problem, fit)
        if not gain > problem.worthwhile:
            break
    return fit


def with_more_parts(
    problem: StateSpaceProblem, fit: StateSpaceFit, count: int, max_steps: int
) -> StateSpaceFit:
    predictor = fit.predictor
    pieces = [
        p for curve, z in enumerate(predictor.curves[0].T) for p in _pieces(predictor, curve, z)
    ]
    entries = open_entries(predictor, problem.data.direct)
    offered: list[Part] = [*entries, *pieces]
    added = nominate(problem, fit, offered, count)
    wider = predictor.with_terms([*predictor.terms, *added])
    if not added or not problem.data.direct[[*wider.form.direct_inputs]].all():
        return fit
    return problem.refine(movable(problem.refine(wider, 1).predictor), max_steps)


def powers(curve: int, z: Array) -> list[Piece]:
    centre, width = float(z.max() + z.min()) / 2, float(_POWER_REACH * np.ptp(z) / 2)
    return [Piece(curve, shape, centre, width) for shape in (LINE, SQUARE, CUBE)]


def _pieces(predictor: StateSpacePredictor, curve: int, z: Array) -> Iterator[Piece]:
    """Those that a curve might gain."""
    if not np.ptp(z) > 1e-9:
        return
    own = [part for part in predictor.form.parts if isinstance(part, Piece) and part.curve == curve]
    yield from (p for p in powers(curve, z) if all(p.shape != other.shape for other in own))
    low, high = np.quantile(z, [_END, 1 - _END])
    for count in _GRIDS:
        centres, width = np.linspace(z.min(), z.max(), count + 2, retstep=True)
        for centre in centres[(low < centres) & (centres < high)].tolist():
            outwards = float(width if centre >= centres.mean() else -width)
            offered = Piece(curve, BEND, centre, outwards), Piece(curve, STEP, centre, float(width))
            yield from (piece for piece in offered if piece not in own)


def open_entries(predictor: StateSpacePredictor, direct: Mask) -> list[Entry]:
    """Those that the matrix might gain. Only the ``direct`` inputs may reach an output."""
    form, n, inner = predictor.form, predictor.form.order, predictor.form.n_inner
    allowed = np.ones(form.shape, dtype=bool)
    allowed[:n, :n] = allowed[n:inner, n:inner] = allowed[:, -1] = False
    waiting = inner + np.flatnonzero(~direct)
    allowed[inner:, waiting] = False
    allowed[n:inner, waiting] &= ~predictor.matrix[inner:, n:inner].any(axis=0, keepdims=True).T
    allowed[inner:, n:inner] &= ~predictor.matrix[n:inner, waiting].any(axis=1)
    taken = set(form.parts)
    return [e for place in np.argwhere(allowed).tolist() if (e := Entry(*place)) not in taken]


def movable(predictor: StateSpacePredictor) -> StateSpacePredictor:
    """With the centre and width of each bend and step among the weights."""
    knots = [term for term in predictor.terms if isinstance(term, Piece) and term.shape >= BEND]
    moves: list[Part] = [knot._replace(role=role) for knot in knots for role in (SHIFT, STRETCH)]
    return predictor.with_terms(list(dict.fromkeys([*predictor.terms, *moves])))
