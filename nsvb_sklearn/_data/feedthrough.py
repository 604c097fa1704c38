"""Which inputs act on the outputs of their own row.

An input and an output of one row go together if the plant answers at once, and also if a controller
does. A fit that mistook the second for the first would learn the controller's inverse.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from nsvb_sklearn._arrays import Array, Mask
from nsvb_sklearn._data.feedback import SWITCHES, Innovations, innovations
from nsvb_sklearn._data.record import Record
from nsvb_sklearn._data.settings import SearchSettings

_LAGS, _ROWS_PER_WEIGHT, _MOST_ROWS = 8, 6, 20_000
_SOON, _LATE = 10, 100
"""Rows of a step response."""

_SURE = 4.0
"""Standard errors."""

_RESTLESS = 0.75
"""An input that changes in more than this share of the rows may come from a linear controller."""


class _Relation(NamedTuple):
    """Of one output with each input of its own row, by a regression with lags of all signals."""

    weights: Array
    sureness: Array  # standard errors from zero: of that weight, or of a product with the input
    response: Array  # (rows, inputs): to a step
    errors: Array  # (rows of the record, inputs)


def direct_inputs(record: Record, settings: SearchSettings) -> Mask:
    """Those that the keyword allows to act at once, and that the record shows to do so."""
    p, q, allowed = record.n_outputs, record.n_inputs, settings.feedthrough
    runs, given = record.runs(), settings.u_lags is not None or settings.order is not None
    lags = min(_LAGS, (np.diff(runs).sum() // _ROWS_PER_WEIGHT - 3 * q) // (p + q))
    rows = np.concatenate([[], *(np.arange(a + lags, b) for a, b in runs)]).astype(int)[:_MOST_ROWS]
    if (
        not q
        or allowed is False
        or (allowed and given)
        or lags < 1
        or len(rows) < 3 * (lags + 3) * (p + q)
    ):
        return np.full(q, bool(allowed))
    lagged = record.signals[rows[:, None] - np.arange(lags + 1)]
    closest = _closest([_relation(lagged, p, j) for j in range(p)])
    changes = np.sum(lagged[:, 0, p:] != lagged[:, 1, p:], axis=0)
    direct = (closest.sureness > _SURE) & (changes > 0)
    if allowed or not direct.any():
        return direct
    restless = changes > _RESTLESS * len(rows)
    # A controller opposes the plant, so a thermostat seems to act the wrong way at first.
    turns = closest.response[-1] * closest.weights < 0
    direct &= ~(turns & ~restless & (changes >= SWITCHES))
    if (found := innovations(record)) is None:
        return direct & ~restless
    return direct & ~found.feedback(direct=True) & ~(restless & _inverts(found, closest, rows))


def _relation(lagged: Array, p: int, j: int) -> _Relation:
    n, lags, q = len(lagged), lagged.shape[1] - 1, lagged.shape[2] - p
    now, before, own = lagged[:, 0, p:], lagged[:, 1, p:], lagged[:, 1, j, None]
    news = [now, now**2, now * own]
    design = np.column_stack([*news, lagged[:, 1:].reshape(n, -1), before**2, before * own])
    design, target = design - design.mean(axis=0), lagged[:, 0, j] - lagged[:, 0, j].mean()

    def fit(columns: Array) -> tuple[Array, Array, Array]:
        inverse = np.linalg.pinv(gram := columns.T @ columns, 1e-12, hermitian=True)
        apart = np.sum(inverse * gram, axis=0)[: 3 * q] > 0.99  # No other columns add up to these.
        weights = inverse @ (target @ columns)
        errors = target - columns @ weights
        # Errors are often larger where an input moves (White, 1980), and never count as smaller.
        scores = columns @ inverse[:, : 3 * q]
        variances = np.maximum(errors**2, np.mean(errors**2) + 1e-12) @ scores**2
        return weights, apart * np.abs(weights[: 3 * q]) / np.sqrt(variances + 1e-300), errors

    bent = fit(design)[1][q:].reshape(2, q).max(axis=0)
    weights, sureness, errors = fit(np.hstack([design[:, :q], design[:, 3 * q : -2 * q]]))
    past = weights[q:].reshape(lags, -1)
    steps = [
        lfilter(np.r_[weights[i], past[:, p + i]], np.r_[1, -past[:, j]], np.ones(_LATE))
        for i in range(q)
    ]
    errors = np.broadcast_to(errors[:, None], (n, q))
    return _Relation(weights[:q], np.maximum(sureness[:q], bent), np.transpose(steps), errors)


def _closest(relations: list[_Relation]) -> _Relation:
    """For each input, its surest relation with any output."""
    outputs = np.argmax([each.sureness for each in relations], axis=0)
    parts = zip(*relations, strict=True)
    return _Relation(
        *(np.transpose([own[j][..., i] for i, j in enumerate(outputs)]) for own in parts)
    )


def _inverts(found: Innovations, relation: _Relation, rows: Array) -> Mask:
    """The inputs whose relation with an output is that of a controller.

    That relation fades or turns round within a few rows, as a controller opposes the plant. Or it
    fails where the input leaps for a cause of its own, such as a new reference.
    """
    _, theirs, ours = np.intersect1d(found.rows, rows, return_indices=True)
    news, calm = found.own[theirs], found.calm[theirs]
    weights, _, response, errors = relation
    moved = news * (errors[ours] + weights * news)
    usual, leaps = (
        np.sum(moved, axis=0, where=own) / (np.sum(news**2, axis=0, where=own) + 1e-300)
        for own in (calm, ~calm)
    )
    soon, late = (
        own * weights < weights**2 / 2 for own in (response[:_SOON].mean(0), response[-1])
    )
    fails = ~calm.all(axis=0) & (leaps * usual < usual**2 / 2)
    return soon | (found.feedback(direct=False) & (late | fails))
