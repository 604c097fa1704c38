"""Where a further curve may sit in a model, and which one it can spare."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from nsvb_sklearn._arrays import Array, Mask
from nsvb_sklearn._estimation.fit import Fit
from nsvb_sklearn._estimation.state_space.draft import Draft
from nsvb_sklearn._estimation.state_space.modal import canonical, sections_of
from nsvb_sklearn._estimation.state_space.predictor import StateSpacePredictor
from nsvb_sklearn._estimation.state_space.subspace import delayed_inputs
from nsvb_sklearn._models.state_space.form import (
    BEND,
    LEVEL,
    LINE,
    STEP,
    Entry,
    Piece,
)
from nsvb_sklearn._search.state_space.parts import movable, open_entries, powers, with_more_parts
from nsvb_sklearn._search.state_space.problem import StateSpaceFit, StateSpaceProblem
from nsvb_sklearn._search.state_space.screening import opened, promises

_RANDOM, _SECTIONS = 4, 6
_TRIED = 4
_SHARP = 0.15


def with_more_curves(problem: StateSpaceProblem, fit: StateSpaceFit) -> list[StateSpaceFit]:
    """The fit with one more curve, from several starts."""
    predictor, direct = fit.predictor, problem.data.direct
    inputs = delayed_inputs(predictor.windows, predictor.form.delays)[predictor.windows.rows]
    signals = np.hstack([predictor.states, 0 * predictor.curves[1], inputs])
    groups = []
    for direction in _directions(predictor):
        if (spread := (signals @ direction).std()) > 1e-9:
            z = signals @ direction / spread
            firsts = [
                *powers(0, z)[1:],
                *(Piece(0, s, float(np.median(z)), _SHARP) for s in (BEND, STEP)),
            ]
            groups.append([partial(_curve, direction / spread, each, direct) for each in firsts])
    found = []
    if groups:
        gains = promises(predictor, [a for group in groups for a in group]).reshape(len(groups), -1)
        for best in np.argsort(-gains.max(axis=1), kind="stable")[:_TRIED]:
            start = problem.refine(
                opened(predictor, groups[best][gains[best].argmax()]), 2
            ).predictor
            found.append(problem.refine(_released(start, direct), 10))
    found += map(Fit, _in_series(predictor))
    return [with_more_parts(problem, fit, 2, 10) for fit in found if not fit.predictor.diverged]


def with_fewer_curves(problem: StateSpaceProblem, fit: StateSpaceFit) -> list[StateSpaceFit]:
    """The fit without the older curve that is missed least. A newer one may have taken its job."""
    predictor, slopes = fit.predictor, fit.predictor.bounds[2]
    z, w = predictor.curves.mean(axis=1)
    lines = enumerate(zip(slopes[:-1], w - slopes * z, strict=False))
    smaller = [Draft.of(predictor).without_curve(curve, *line).predictor() for curve, line in lines]
    return [problem.settle(each) for each in sorted(smaller, key=lambda each: each.cost)[:1]]


def _directions(predictor: StateSpacePredictor) -> Iterator[Array]:
    """Rows for ``z``: each input, each output and its rate, sections, and random mixtures."""
    form, n = predictor.form, predictor.form.order
    width, linear = form.shape[1] - 1, predictor.linear
    yield from np.eye(width)[form.n_inner :]
    outputs = linear[n:, :n]
    strengths = np.abs(outputs).sum(axis=0)
    firsts = sorted((own[0] for own in sections_of(predictor)), key=lambda i: -strengths[i])
    mixtures = np.random.default_rng(form.n_curves).normal(size=(_RANDOM * (n > 1), n))
    rates = outputs @ (linear[:n, :n] - np.eye(n))
    rows = [*outputs, *rates, *np.eye(n)[firsts[:_SECTIONS]], *mixtures] if n > 1 else [[1.0]]
    yield from (np.pad(row, (0, width - n)) for row in rows)
    for i in range(form.n_inner, width):  # The product of two signals is a difference of squares.
        for sign in (1, -1):
            yield np.pad(outputs[0], (0, width - n)) + sign * np.eye(width)[i]


def _curve(row: Array, piece: Piece, direct: Mask, draft: Draft) -> tuple[Draft, list[Entry]]:
    """A curve of one piece, which may drive every state, and the outputs if it is causal."""
    new, wider = draft.n_inner, draft.with_curve({piece: 1.0, Piece(0, LEVEL, 0.0, 1.0): 0.0})
    wider.matrix[new, :-1] = np.insert(row, new, 0)
    outputs = range(new + 1, len(wider.matrix)) if not row[new:][~direct].any() else ()
    return wider, [Entry(target, new) for target in (*range(draft.order), *outputs)]


def _released(predictor: StateSpacePredictor, direct: Mask) -> StateSpacePredictor:
    """With all that the newest curve may read, and its pieces, free to move."""
    predictor = canonical(predictor)
    last = predictor.form.n_inner - 1
    entries = [e for e in open_entries(predictor, direct) if e.row == last]
    return movable(predictor.with_terms([*predictor.terms, *entries]))


def _in_series(predictor: StateSpacePredictor) -> Iterator[StateSpacePredictor]:
    """The same model with a straight curve after an input, or before an output."""
    form, n, new = predictor.form, predictor.form.order, predictor.form.n_inner
    straight = {Piece(0, LINE, 0.0, 1.0): 1.0, Piece(0, LEVEL, 0.0, 1.0): 0.0}
    for column in range(new + 1, form.shape[1]):
        draft = Draft.of(predictor).with_curve(straight)
        rows = np.r_[:n, new + 1 : len(draft.matrix)]
        if draft.matrix[rows, column].any():
            draft.matrix[rows, new], draft.matrix[rows, column] = draft.matrix[rows, column], 0
            draft.matrix[new, column] = 1
            yield canonical(replace(draft, free=draft.matrix != 0).predictor())
    for row in range(new + 1, form.shape[0] + 1):
        draft = Draft.of(predictor).with_curve(straight)
        columns = np.r_[:n, new + 1 : form.shape[1]]
        if draft.matrix[row, :n].any():
            draft.matrix[new, columns], draft.matrix[row, columns] = draft.matrix[row, columns], 0
            draft.matrix[row, new] = 1
            yield canonical(replace(draft, free=draft.matrix != 0).predictor())
