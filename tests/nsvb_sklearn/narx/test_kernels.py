"""The compiled recursions against plain NumPy and finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nsvb_sklearn import Term, next_outputs
from nsvb_sklearn._arrays import unbounded
from nsvb_sklearn._models.polynomial import kernels
from nsvb_sklearn._models.polynomial.terms import Factor, substitute
from nsvb_sklearn._narx.dictionary import Dictionary
from nsvb_sklearn._narx.objective import Ranges, attempt, linearize
from nsvb_sklearn._narx.windows import cut

seeds = st.integers(0, 2**32 - 1)


def random_trial(seed, length):
    """Two outputs and an input, with differences, active holds and an active limit."""
    rng = np.random.default_rng(seed)
    lags = ((1, 2, 3), (1,), (0, 1))
    candidates = Dictionary((lags, lags), degree=3, smooth=(0, 2)).terms
    terms = [Term(0), Term(1), Term(0, (Factor(0, 1, 2),)), Term(1, (Factor(1, 1),))]
    others = [term for term in candidates if term not in terms]
    terms += [others[i] for i in rng.choice(len(others), 10, replace=False)]
    windows = cut(rng.normal(size=(83, 3)), 2, np.array([[0, 83]]), lead=3, length=length)
    hold = np.repeat([[-0.9], [1.1]], 12, axis=1)
    ranges = Ranges(hold, np.array([[-np.inf, -0.15], [np.inf, np.inf]]), unbounded(2))
    return attempt(windows, ranges, terms, 0.08 * rng.normal(size=len(terms)), windows.tape)


@given(seeds)
def test_the_free_run_is_the_generic_equation(seed):
    trial = random_trial(seed, 80)
    tape = trial.windows.tape.copy()
    for k in range(3, len(tape)):
        past = tape[k::-1].T
        tape[k, :2] = next_outputs(
            trial.terms,
            lambda signal, lag, past=past: past[signal, lag],
            trial.weights,
            *trial.ranges[:2],
        )
    np.testing.assert_allclose(trial.tape, tape, atol=1e-12)


@given(seeds, st.sampled_from([20, 80]))
def test_the_quadratic_model_matches_finite_differences(seed, length):
    trial = random_trial(seed, length)
    windows, noise, h = trial.windows, np.sqrt(trial.variance), 1e-7

    def slope(weights, starts):
        other = attempt(windows, trial.ranges, trial.terms, weights, starts)
        return ((trial.errors - other.errors) / noise).ravel() / h

    by_weight = [slope(trial.weights + h * e, trial.tape) for e in np.eye(len(trial.terms))]
    by_start = []
    for first, _ in windows.spans:
        for output, lag in trial.states:
            starts = trial.tape.copy()
            starts[first - lag, output] += h
            by_start.append(slope(trial.weights, starts))
    columns = np.column_stack([*by_weight, (trial.errors / noise).ravel()])
    starts = np.column_stack(by_start)
    columns -= starts @ np.linalg.solve(
        starts.T @ starts + np.eye(len(by_start)), starts.T @ columns
    )
    np.testing.assert_allclose(linearize(trial).gram, columns.T @ columns, atol=1e-3, rtol=1e-4)


@given(seeds, st.integers(1, 3), st.integers(1, 3), st.integers(0, 4))
def test_the_covariance_advances_as_the_matrix_formula_says(seed, p, depth, n_weights):
    rng = np.random.default_rng(seed)
    n, size = p * depth, p * depth + n_weights
    root, rows, noise = rng.normal(size=(size, size)), rng.normal(size=(p, size)), rng.random(p)
    transition = np.eye(size)
    transition[:n] = np.vstack([rows, np.eye(n - p, size)])
    covariance = root @ root.T
    expected = transition @ covariance @ transition.T + np.diag(np.pad(noise, (0, size - p)))
    kernels.advance_covariance(rows, n, noise, covariance)
    np.testing.assert_allclose(covariance, expected, atol=1e-10)


@given(seeds)
def test_substitution_keeps_the_polynomial(seed):
    rng = np.random.default_rng(seed)
    terms = Dictionary((((1, 2), (1,)),), degree=3).terms
    weights, (values, slopes, offsets) = rng.normal(size=len(terms)), rng.normal(size=(3, 2, 3))

    def evaluate(terms, weights, values):
        return weights @ [np.prod([values[f[:2]] for f in term.factors]) for term in terms]

    new, matrix = substitute(terms, lambda _, f: (slopes[f[:2]], offsets[f[:2]]))
    expected = evaluate(terms, weights, slopes * values + offsets)
    assert evaluate(new, matrix @ weights, values) == pytest.approx(expected)
