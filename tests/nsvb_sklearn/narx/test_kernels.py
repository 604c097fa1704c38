"""The compiled recursions against plain NumPy and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nsvb_sklearn import Term, next_outputs
from nsvb_sklearn._arrays import unbounded
from nsvb_sklearn._estimation.polynomial.predictor import PolynomialPredictor, Ranges
from nsvb_sklearn._estimation.predictor import linearize
from nsvb_sklearn._estimation.windows import cut
from nsvb_sklearn._models.kernels import advance_covariance
from nsvb_sklearn._models.polynomial.terms import Factor, substitute
from nsvb_sklearn._search.dictionary import Dictionary

seeds = st.integers(0, 2**32 - 1)


def random_trial(seed, runs):
    """Two outputs and an input, with differences, active holds and an active limit."""
    rng = np.random.default_rng(seed)
    lags = ((1, 2, 3), (1,), (0, 1))
    candidates = Dictionary((lags, lags), smooth=(True, False, True)).terms(3, 4)
    terms = [Term(0), Term(1), Term(0, (Factor(0, 1, 2),)), Term(1, (Factor(1, 1),))]
    others = [term for term in candidates if term not in terms]
    terms += [others[i] for i in rng.choice(len(others), 10, replace=False)]
    windows = cut(rng.normal(size=(80, 3)), 2, np.array(runs), lead=3)
    hold = np.repeat([[-0.9], [1.1]], 12, axis=1)
    ranges = Ranges(hold, np.array([[-np.inf, -0.15], [np.inf, np.inf]]), unbounded(2))
    return PolynomialPredictor.white(windows, ranges, terms, 0.08 * rng.normal(size=len(terms)))


@given(seeds)
def test_the_free_run_is_the_generic_equation(seed):
    predictor = random_trial(seed, [[0, 80]])
    buffer = predictor.windows.buffer.copy()
    for k in range(3, len(buffer)):
        past = buffer[k::-1].T
        buffer[k, :2] = next_outputs(
            predictor.terms,
            lambda signal, lag, past=past: past[signal, lag],
            predictor.weights,
            *predictor.ranges[:2],
        )
    np.testing.assert_allclose(predictor.buffer, buffer, atol=1e-12)


@given(seeds, st.sampled_from([[[0, 80]], [[0, 30], [30, 80]]]), st.booleans())
def test_the_quadratic_model_matches_finite_differences(seed, runs, coloured):
    predictor, h = random_trial(seed, runs), 1e-7
    if coloured:
        gains = np.random.default_rng(seed).uniform(0, 0.15, (5, 2))
        predictor = replace(predictor, noise=gains, coloured=True)
    predictor.windows.readings[50, 0], predictor.windows.scored[50, 0] = np.nan, False
    noise = np.sqrt(predictor.variance)

    def slope(name, place):
        nudged = getattr(predictor, name).copy()
        nudged[place] += h
        return (
            (predictor.errors - replace(predictor, **{name: nudged}).errors) / noise
        ).ravel() / h

    by_noise = [slope("noise", tuple(place)) for place in np.argwhere(predictor.layout.fitted)]
    by_weight = [slope("weights", m) for m in range(len(predictor.terms))]
    places = [
        (w, *place) for w in range(len(runs)) for place in np.transpose(predictor.layout.starts)
    ]
    starts = np.column_stack([slope("starts", place) for place in places])
    prior = np.diag(predictor.start_precisions.ravel())
    columns = np.column_stack([*by_noise, *by_weight, (predictor.errors / noise).ravel()])
    cross = starts.T @ columns
    expected = columns.T @ columns - cross.T @ np.linalg.solve(starts.T @ starts + prior, cross)
    np.testing.assert_allclose(linearize(predictor).gram, expected, atol=1e-3, rtol=1e-4)


def test_the_errors_are_the_predictors_even_where_its_disturbance_alone_is_unstable():
    windows = cut(np.random.default_rng(0).normal(size=(400, 2)), 1, np.array([[0, 400]]), lead=1)
    terms, ranges = [Term(0, (Factor(s, 1),)) for s in (0, 1)], Ranges(*map(unbounded, (8, 1, 1)))
    predictor = PolynomialPredictor.white(windows, ranges, terms, np.array([0.9, 0.1]))
    predictor = replace(predictor, noise=np.array([[1.1], [0], [0], [-0.5], [1.5]]), coloured=True)
    ((columns,),) = predictor.sensitivities(terms, np.empty((400, 1, 8)))
    np.testing.assert_allclose(columns[:, 0, -1], predictor.errors[1:, 0] / predictor.variance**0.5)


@given(seeds, st.integers(1, 6), st.integers(0, 4))
def test_the_covariance_advances_as_the_matrix_formula_says(seed, n, n_weights):
    rng, size = np.random.default_rng(seed), n + n_weights
    root, jacobian = rng.normal(size=(size, size)), rng.normal(size=(n, size))
    jacobian *= rng.random((n, size)) < 0.7
    transition, covariance = np.vstack([jacobian, np.eye(size)[n:]]), root @ root.T
    expected = transition @ covariance @ transition.T
    advance_covariance(jacobian, covariance, np.empty_like(jacobian))
    np.testing.assert_allclose(covariance, expected, atol=1e-10)


@given(seeds)
def test_substitution_keeps_the_polynomial(seed):
    rng = np.random.default_rng(seed)
    terms = Dictionary((((1, 2), (1,)),), smooth=(False, False)).terms(2, 3)
    weights, (values, slopes, offsets) = rng.normal(size=len(terms)), rng.normal(size=(3, 2, 3))

    def evaluate(terms, weights, values):
        return weights @ [np.prod([values[f[:2]] for f in term.factors]) for term in terms]

    new, matrix = substitute(terms, lambda _, f: (slopes[f[:2]], offsets[f[:2]]))
    expected = evaluate(terms, weights, slopes * values + offsets)
    assert evaluate(new, matrix @ weights, values) == pytest.approx(expected)
