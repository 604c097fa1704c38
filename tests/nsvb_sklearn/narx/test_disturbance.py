"""The likelihood of errors that are white noise plus a slow disturbance."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are
from scipy.signal import lfilter

from nsvb_sklearn._arrays import unbounded
from nsvb_sklearn._models.polynomial.terms import Term
from nsvb_sklearn._narx.disturbance import disturbed_cost
from nsvb_sklearn._narx.objective import Ranges, attempt
from nsvb_sklearn._narx.windows import cut


@given(pole=st.floats(0.5, 0.98), drive=st.floats(0.01, 2))
def test_the_cost_is_that_of_the_kalman_filters_innovations(pole, drive):
    n, rng = 20_000, np.random.default_rng(0)
    errors = rng.normal(size=n) + lfilter([drive], [1, -pole], rng.normal(size=n))
    windows = cut(errors[:, None], 1, np.array([[0, n]]), lead=1, length=n)
    ranges = Ranges(unbounded(4), unbounded(1), unbounded(1))
    silent = attempt(windows, ranges, [Term(0, ())], np.zeros(1), windows.tape)
    innovation = 1 + solve_discrete_are(pole, 1, drive**2, 1).item()
    assert np.exp(2 * disturbed_cost(silent) / n) == pytest.approx(innovation, rel=0.03)
