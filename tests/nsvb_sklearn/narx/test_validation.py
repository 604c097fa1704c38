import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from sklearn.metrics import r2_score

from nsvb_sklearn import NARX, FreeRunDisplay, ResidualDisplay
from tests.nsvb_sklearn.narx.plants import record, rms

pytestmark = pytest.mark.filterwarnings("ignore:Outside the training range")


def test_scores_are_those_of_the_free_run(model):
    u, y, _ = record(1)
    simulated = model.simulate(u, y[:50])
    scores = model.validate(u, y).scores.loc["y"]
    assert scores["r2"] == pytest.approx(r2_score(y[50:], simulated[50:]))
    assert scores["r2"] == pytest.approx(model.score(u, y))
    assert scores["rmse"] == pytest.approx(rms((y - simulated)[50:]))
    assert scores["fit"] == pytest.approx(100 * (1 - scores["rmse"] / y[50:].std()))
    assert 0.92 < scores["cover"] < 0.98


def test_each_run_is_started_afresh(model):
    u, y = np.hstack([record(1, n=100)[:2], record(2, n=200)[:2]])
    result = model.validate(u, y, np.arange(300) >= 100, n_start=5)
    assert np.isnan(result.simulated[100:105]).all()
    np.testing.assert_allclose(result.simulated[105:, 0], model.simulate(u[100:], y[100:105])[5:])


def test_residual_tests_pass_a_right_model_and_fail_a_wrong_one(model):
    u, y, _ = record(1)
    right = model.validate(u, y)
    wrong = NARX(1, [4], 1).fit(*record(0)[:2]).validate(u, y)
    for result, passes in [(right, True), (wrong, False)]:
        auto = np.abs(result.autocorrelation[1:]) < result.autocorrelation_bound
        cross = np.abs(result.cross_correlation) < result.cross_correlation_bound
        assert (auto.mean() > 0.9 and cross.mean() > 0.9) == passes


def test_correlations_are_the_textbook_ones(model):
    u, y, _ = record(1)
    residuals = (y - model.predict_ahead(u, y))[2:]
    residuals, inputs = residuals - residuals.mean(), u - u.mean()
    result = model.validate(u, y, n_start=2)
    size = np.linalg.norm(residuals)
    assert result.autocorrelation[3, 0] == pytest.approx(residuals[3:] @ residuals[:-3] / size**2)
    expected = residuals[1:] @ inputs[:-3] / size / np.linalg.norm(inputs)
    assert result.cross_correlation[3, 0, 0] == pytest.approx(expected)


@pytest.mark.parametrize(("display", "columns"), [(FreeRunDisplay, 1), (ResidualDisplay, 3)])
def test_displays_draw_any_names_on_new_or_given_axes(named_model, tables, display, columns):
    shown = display.from_estimator(named_model, *tables)
    shown.figure_.savefig(io.BytesIO())
    assert shown.axes_.shape == (2, columns)
    assert "$T_$" in shown.axes_[1, 0].get_ylabel()
    figure, axes = plt.subplots(2, columns)
    assert shown.plot(axes).figure_ is figure
    with pytest.raises(ValueError, match="ax must hold 2 by"):
        shown.plot(axes.flat[0])
    plt.close("all")
