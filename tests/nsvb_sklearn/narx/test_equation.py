import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from nsvb_sklearn import NARX
from tests.nsvb_sklearn.narx.plants import record, recur, steps


def run_as_written(model, signals, first):
    code = compile(model.equation(precision=None), "equation", "exec")
    for k in range(first, len(next(iter(signals.values())))):
        exec(code, {"k": k, "clip": np.clip, "inf": np.inf, **signals})


@pytest.mark.filterwarnings("ignore:Outside the training range")
@pytest.mark.parametrize("gain", [1, 6])
def test_the_text_evaluates_to_the_free_run(named_model, tables, gain):
    u, y = (table.to_numpy() for table in tables)
    u = u.mean(axis=0) + gain * (u - u.mean(axis=0))
    expected = named_model.simulate(u, y[:5])
    outputs = expected.copy()
    outputs[10:] = np.nan
    names = ["T_in", "T__out", "pump", "k_"]
    run_as_written(named_model, dict(zip(names, [*outputs.T, *u.T], strict=True)), 10)
    np.testing.assert_allclose(outputs, expected, rtol=1e-10)


def test_products_of_differences_and_limits_evaluate_too():
    rng = np.random.default_rng(0)
    u = steps(rng, 2000, 10, 40)

    def law(y, u, k):
        speed = y[k - 1] - y[k - 2]
        return min(0.98 * y[k - 1] + (0.8 + 0.15 * u[k - 1]) * speed + 0.02 * u[k - 1], 0.6)

    model = NARX(2, 1, 2).fit(u, np.minimum(recur(law, u) + 0.005 * rng.normal(size=2000), 0.6))
    assert "d_y_1 = clip(" in model.equation()
    assert "y[k] = clip(y[k], -inf, 0.6)" in model.equation()
    expected = model.simulate(u, np.zeros(5))
    y = np.r_[expected[:10], np.zeros(1990)]
    run_as_written(model, {"y": y, "u": u}, 10)
    np.testing.assert_allclose(y, expected, atol=1e-9)


def test_a_one_step_model_evaluates_to_its_prediction():
    u, y, _ = record(0)
    model = NARX(2, 1, 2, method="one_step").fit(u, y)
    written = y[:100].copy()
    run_as_written(model, {"y": written, "u": u}, 99)
    assert written[99] == pytest.approx(model.predict_ahead(u, y)[99])


def test_weights_and_their_uncertainty_are_those_of_least_squares():
    rng = np.random.default_rng(0)
    u = 20 + rng.normal(size=2000)
    y = lfilter([0, 3], [1, -0.5], u) + lfilter([0.2], [1, -0.5], rng.normal(size=2000))
    u, y = u[50:], y[50:]
    design = np.column_stack([np.ones(len(y) - 1), y[:-1], u[:-1]])
    expected, squares, *_ = np.linalg.lstsq(design, y[1:])
    std = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / len(design))
    table = NARX(1, 1, 1, method="one_step").fit(u, y).terms()
    np.testing.assert_allclose(table["weight"], expected, atol=0.05 * std.max())
    np.testing.assert_allclose(table["std"], std, rtol=0.02)


@given(st.lists(st.text(max_size=8), min_size=2, max_size=2, unique=True))
def test_any_names_stay_text(names):
    u = np.sin(np.arange(40.0) ** 2)
    y = lfilter([0, 2], [1, -0.5], u)
    model = NARX(1, 1, 1, method="one_step").fit(
        pd.Series(u, name=names[0]), pd.Series(y, name=names[1])
    )
    code = compile(model.equation(), "equation", "exec")
    assert len(set(code.co_names) - {"k"}) == 2
