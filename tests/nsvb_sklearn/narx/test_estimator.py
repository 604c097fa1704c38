"""Arguments, shapes, and the rest of scikit-learn."""

import pickle
from math import comb

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    MinMaxScaler,
    PolynomialFeatures,
    RobustScaler,
    SplineTransformer,
    StandardScaler,
)
from sklearn.utils.estimator_checks import parametrize_with_checks

from nsvb_sklearn import NARX, NSVBRegressor, make_lagged
from tests.nsvb_sklearn.narx.plants import record, recur

pytestmark = pytest.mark.filterwarnings("ignore:Outside the training range")


@pytest.mark.filterwarnings("ignore:There are too few rows")
@pytest.mark.parametrize("method", ["simulation", "one_step"])
@pytest.mark.parametrize("shape", [(80,), (80, 1), (80, 3), (3, 3), (8,)])
def test_whatever_shape_fit_takes_simulate_takes(shape, method):
    u, noise = np.random.default_rng(0).normal(size=(2, *shape))
    y = lfilter([0, 1], [1, -0.5], u, axis=0) + 0.01 * noise
    model = NARX(method=method).fit(u, y)
    start = y[: model.n_init_]
    results = [*model.simulate(u, start, return_std=True), model.predict(u)]
    assert [result.shape for result in results] == [shape] * 3
    assert np.isfinite(results).all()
    assert model.predict_ahead(u, y).shape == shape


@pytest.mark.parametrize("convert", [list, np.float32, lambda a: (1000 * a).astype(int)])
def test_lists_single_precision_and_integers(convert):
    u, y = map(convert, record(0, n=200)[:2])
    assert NARX(2, 1, 2).fit(u, y).score(u, y) > 0.98


def test_names_come_from_tables_and_their_order_is_checked(named_model, tables):
    u, y = tables
    assert named_model.input_names_ == list(u.columns)
    assert named_model.output_names_ == list(y.columns)
    with pytest.raises(ValueError, match="The columns of u are"):
        named_model.simulate(u[u.columns[::-1]], y[:5])
    with pytest.raises(ValueError, match="The columns of y are"):
        named_model.score(u, y[y.columns[::-1]])


def test_a_list_of_lags_for_each_input():
    u = np.random.default_rng(0).normal(size=(200, 4))
    y, lags = np.roll(u[:, 1], 3), [[1], [1, 3], [2], [1]]
    model = NARX(1, lags, 2).fit(u, y)
    assert (model.n_candidates_, model.u_lags_) == (comb(6 + 2, 2), lags)
    assert model.terms()["term"].tolist() == ["u1[k-3]"]
    with pytest.raises(ValueError, match="u_lags has 3 lists of lags for 4 signals"):
        NARX(1, lags[:3]).fit(u, y)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"y_lags": [0, 1]}, "y_lags holds 0"),
        ({"u_lags": [0]}, "feedthrough=True"),
        ({"y_lags": 2.5}, "y_lags must be"),
        ({"u_lags": "all"}, "u_lags must be"),
        ({"y_lags": 700}, "at least 701 rows"),
        ({"degree": 0}, "degree must be"),
        ({"method": "best"}, "method must be"),
        ({"horizon": 1}, "horizon must be"),
        ({"sample_time": -1}, "sample_time must be"),
        ({"forgetting": 0}, "forgetting must be"),
        ({"y_lags": 50, "u_lags": 50, "degree": 6}, "1,705,904,746 candidate terms.*Lower degree"),
    ],
)
def test_bad_keywords_are_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        NARX(**keywords).fit(*record(0)[:2])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2, 3], [1, 2]), "u has 3 rows, but y has 2"),
        (([1, 2, 3], [1, "off", 3]), "y must be a table of numbers"),
        (([1, np.inf, 3], [1, 2, 3]), "u is infinite in row 1"),
        (([1, 2, 3], [np.nan] * 3), "'y' is NaN in every row"),
        (([1], [1]), "at least 2 rows"),
        (([], []), "y is empty"),
        (([1, 2, 3], [1, 2, 3], [0, 1]), "one label for each of the 3 rows"),
        ((np.ones((3, 2, 2)), [1, 2, 3]), "u must be a table"),
    ],
)
def test_bad_records_are_named_and_leave_the_model_as_it_was(model, arguments, message):
    before = model.dynamics_
    with pytest.raises(ValueError, match=message):
        model.fit(*arguments)
    assert model.dynamics_ is before


def test_bad_free_runs_are_named(model):
    with pytest.raises(ValueError, match="u is NaN in row 2"):
        model.simulate([0, 0, np.nan], [0, 0])
    with pytest.raises(ValueError, match="u has 2 columns"):
        model.simulate(np.zeros((5, 2)), [0, 0])
    with pytest.raises(ValueError, match="more than the 2 of u"):
        model.simulate([0, 0], [0, 0, 0])
    with pytest.raises(NotFittedError):
        clone(model).simulate([0, 0], [0, 0])


NOT_FOR_TIME_SERIES = {
    "check_fit1d": "One input may have the shape (n,).",
    "check_fit2d_predict1d": "A vector is one input over time, and never one sample.",
    "check_estimators_empty_data_messages": "A time series may have no inputs.",
    "check_n_features_in_after_fitting": "The error speaks of u and its columns, not of X.",
    "check_dtype_object": "Whatever is not a number raises ValueError.",
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(
    [NARX(1, 1, 1, feedthrough=True)], expected_failed_checks=lambda _: NOT_FOR_TIME_SERIES
)
def test_scikit_learns_contract(estimator, check):
    check(estimator)


def test_score_weighs_rows_as_r2_score_does(model):
    u, y, _ = record(1)
    weights = np.random.default_rng(0).random(len(u))
    expected = r2_score(y[50:], model.simulate(u, y[:50])[50:], sample_weight=weights[50:])
    assert model.score(u, y, sample_weight=weights) == pytest.approx(expected)
    with pytest.raises(ValueError, match="sample_weight must have one weight"):
        model.score(u, y, sample_weight=weights[1:])


def test_predict_starts_again_after_a_missing_input(model):
    u = record(1, n=60)[0]
    gapped = model.predict(np.r_[u, np.nan, u])
    np.testing.assert_array_equal(gapped, np.r_[model.predict(u), np.nan, model.predict(u)])


def test_pickling(model):
    assert pickle.loads(pickle.dumps(model)).equation(None) == model.equation(None)


def test_cross_validation_and_grid_search_use_the_free_run():
    u, y, _ = record(0, n=900)
    folds = TimeSeriesSplit(2)
    search = GridSearchCV(NARX(2, 1), {"degree": [1, 2]}, cv=folds).fit(u, y)
    assert search.best_params_ == {"degree": 2}
    errors = cross_val_score(NARX(2, 1, 2), u, y, cv=folds, scoring="neg_root_mean_squared_error")
    assert np.all(-errors < 0.2)


@given(
    st.lists(
        st.lists(st.integers(1, 6), min_size=1, max_size=3, unique=True), min_size=3, max_size=3
    )
)
def test_each_lagged_column_is_its_signal_that_many_rows_back(lags):
    time = np.arange(30.0)
    signals = time[:, None] + [0, 100, 200]
    signals[20, 2] = np.nan
    Z, target = make_lagged(signals[:, 1:], time, lags[:1], lags[1:], groups=time >= 9)
    shifts = [100 * signal - lag for signal, own in enumerate(lags) for lag in sorted(own)]
    np.testing.assert_array_equal(Z, target[:, None] + shifts)
    depth = max(map(max, lags))
    np.testing.assert_array_equal(target, np.r_[depth:9, 9 + depth : 20, 21 + depth : 30])


@pytest.mark.parametrize(
    "steps",
    [
        [StandardScaler(), PolynomialFeatures(2)],
        [MinMaxScaler(), PolynomialFeatures(3, include_bias=False), RobustScaler()],
        [StandardScaler(with_mean=False)],
        [],
    ],
)
@pytest.mark.parametrize("outputs", [0, [0, 1]])
def test_a_pipeline_becomes_a_model_with_the_same_predictions(tables, steps, outputs, tmp_path):
    u, y = tables[0].to_numpy(), tables[1].to_numpy()[:, outputs]
    Z, target = make_lagged(u, y, y_lags=2, u_lags=[1, 3])
    pipe = make_pipeline(*clone(steps), NSVBRegressor()).fit(Z, target)
    NARX.from_pipeline(pipe, y_lags=2, u_lags=[1, 3]).save(tmp_path / "model.json")
    model = NARX.load(tmp_path / "model.json")
    mean, std = pipe.predict(Z, return_std=True)
    np.testing.assert_allclose(model.predict_ahead(u, y)[3:], mean, rtol=1e-9)
    np.testing.assert_allclose(
        model.simulate(u[:4], y[:3], return_std=True)[1][3], std[0], rtol=1e-6
    )


def test_a_pipeline_that_is_no_polynomial_model_is_refused():
    Z, target = make_lagged(*record(0)[:2], y_lags=2, u_lags=1)
    with pytest.raises(ValueError, match="must end in an NSVBRegressor"):
        NARX.from_pipeline(make_pipeline(Ridge()).fit(Z, target), 2, 1)
    with pytest.raises(ValueError, match="SplineTransformer"):
        NARX.from_pipeline(make_pipeline(SplineTransformer(), NSVBRegressor()).fit(Z, target), 2, 1)
    with pytest.raises(ValueError, match="fitted on 3 columns"):
        NARX.from_pipeline(make_pipeline(NSVBRegressor()).fit(Z, target), 2, 2)


def test_a_pipeline_sees_the_inputs():
    u, y, _ = record(0, n=100)
    model = NARX(1, 1, 1).fit(pd.DataFrame({"heat": u}), y)
    assert make_pipeline(model).feature_names_in_.tolist() == ["heat"]
    assert make_pipeline(model.fit(u, y)).n_features_in_ == 1
    assert not hasattr(model, "feature_names_in_")


def test_routed_groups_keep_runs_apart_in_cross_validation():
    inputs = np.random.default_rng(0).normal(size=(3, 60))
    y = [recur(lambda y, u, k: 0.9 * y[k - 1] + u[k - 1], u, [0.0]) for u in inputs]
    routed = {"groups": np.repeat([0, 1, 2], 60)}
    with config_context(enable_metadata_routing=True):
        model = NARX(1, 1, 1).set_fit_request(groups=True).set_score_request(groups=True)
        assert set(model.get_metadata_routing().fit.requests) == {"groups"}
        u = inputs.reshape(-1, 1)
        scores = cross_val_score(model, u, np.ravel(y), cv=LeaveOneGroupOut(), params=routed)
        piped = make_pipeline(model).fit(u[:60], y[0]).score(u[:60], y[0])
    np.testing.assert_allclose([*scores, piped], 1)
