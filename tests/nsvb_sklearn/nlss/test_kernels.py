"""The compiled recursions against plain Python and finite differences."""

from dataclasses import replace
from functools import partial

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nsvb_sklearn._arrays import unbounded
from nsvb_sklearn._estimation.predictor import linearize
from nsvb_sklearn._estimation.state_space.modal import canonical
from nsvb_sklearn._estimation.state_space.predictor import StateSpacePredictor
from nsvb_sklearn._estimation.windows import cut
from nsvb_sklearn._models.state_space import kernels
from nsvb_sklearn._models.state_space.form import BEND, SHAPES, Entry, Form, Piece

seeds = st.integers(0, 2**32 - 1)
N, R, P, DELAYS = 3, 2, 2, (0, 2)


def random_trial(seed, runs=((0, 80),), coloured=False):
    """Every entry, and two curves with every shape."""
    rng, inner = np.random.default_rng(seed), N + R
    places = np.ndindex(inner + P, inner + len(DELAYS) + 1)
    parts = [Entry(i, j) for i, j in places if not (min(i, j) >= N and max(i, j) < inner)]
    for curve, shape in np.ndindex(R, len(SHAPES)):
        piece = Piece(curve, shape, rng.normal(0, 0.3), rng.choice([-1, 1]) * rng.uniform(0.3, 1))
        parts += [piece._replace(role=role) for role in range(3 if shape >= BEND else 1)]
    numbers = 0.15 * rng.normal(size=len(parts))
    form = Form(N, R, P, DELAYS, tuple(parts[2:]), tuple(zip(parts[:2], numbers, strict=False)))
    windows = cut(rng.normal(size=(80, 4)), P, np.array(runs), lead=2)
    noise, starts = rng.uniform(0, 0.1, (N + 2, P)) * coloured, rng.normal(size=(len(runs), N + P))
    rest = noise, coloured, starts, form, unbounded(P)
    return StateSpacePredictor(windows, form.terms, numbers[2:], *rest)


@given(seeds)
def test_the_free_run_is_the_generic_equation(seed):
    predictor, bounds = random_trial(seed), np.array([[-0.2, -0.1], [0.1, 0.3], [0.5, -0.4]])
    rows, x, expected = predictor.windows.buffer, np.ones(N), []
    curve = partial(predictor.form.curve, predictor.weights, bounds)
    for k in range(2, len(rows)):
        inputs = [rows[k - delay, P + i] for i, delay in enumerate(DELAYS)]
        following, output = predictor.form.step(predictor.weights, curve, x, inputs.__getitem__)
        expected.append([*map(output, range(P))])
        x = [*map(following, range(N))]
    outputs, system = (
        np.empty((78, P)),
        kernels.StateSpaceSystem(kernels.tabulate(predictor.form), bounds),
    )
    kernels.run(system, predictor.weights, np.ones(N), rows, 2, outputs)
    np.testing.assert_allclose(outputs, expected, atol=1e-12)


@given(seeds, st.sampled_from([[[0, 80]], [[0, 30], [30, 80]]]), st.booleans())
def test_the_quadratic_model_matches_finite_differences(seed, runs, coloured):
    predictor, h = random_trial(seed, runs, coloured), 1e-7
    predictor.windows.readings[50, 0], predictor.windows.scored[50, 0] = np.nan, False
    predictor = replace(predictor, starts=0 * predictor.starts)
    noise = np.sqrt(predictor.variance)

    def slope(name, place):
        nudged = getattr(predictor, name).copy()
        nudged[place] += h
        return (
            (predictor.errors - replace(predictor, **{name: nudged}).errors) / noise
        ).ravel() / h

    by_noise = [slope("noise", tuple(place)) for place in np.argwhere(predictor.noise_precisions)]
    by_weight = [slope("weights", m) for m in range(len(predictor.terms))]
    starts = np.column_stack([slope("starts", p) for p in np.ndindex(len(runs), N + P * coloured)])
    columns = np.column_stack([*by_noise, *by_weight, (predictor.errors / noise).ravel()])
    cross, prior = starts.T @ columns, np.diag(predictor.start_precisions.ravel())
    expected = columns.T @ columns - cross.T @ np.linalg.solve(starts.T @ starts + prior, cross)
    np.testing.assert_allclose(linearize(predictor).gram, expected, atol=1e-3, rtol=1e-4)


@given(seeds, st.booleans())
def test_the_canonical_form_predicts_the_same_and_has_blocks_of_two_at_most(seed, coloured):
    predictor = random_trial(seed, coloured=coloured)
    found = canonical(predictor)
    np.testing.assert_allclose(found.predicted, predictor.predicted, atol=1e-8)
    assert np.count_nonzero(found.matrix[:N, :N]) <= 5
    assert len(found.form.fixed) >= N + 2 * R
