"""The regressor as scikit-learn's users meet it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from nsvb_sklearn import NSVBRegressor


@parametrize_with_checks([NSVBRegressor()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_a_pipeline_in_a_grid_search(rng):
    X = rng.normal(size=(150, 3))
    y = X[:, 0] * X[:, 1] + rng.normal(scale=0.1, size=150)
    pipeline = make_pipeline(StandardScaler(), PolynomialFeatures(), NSVBRegressor())
    grid = {"polynomialfeatures__degree": [1, 2], "nsvbregressor__sparsity": [1, 100]}
    best = GridSearchCV(pipeline, grid, cv=3).fit(X, y).best_params_
    assert best == {"polynomialfeatures__degree": 2, "nsvbregressor__sparsity": 1}


def test_select_from_model_takes_the_kept_terms(sparse_data):
    X, y = sparse_data
    frame = pd.DataFrame(X, columns=list("abcdefghijkl"))
    selector = SelectFromModel(NSVBRegressor(), threshold=1e-300).fit(frame, y)
    assert selector.get_feature_names_out().tolist() == ["a", "d", "h"]


def test_a_pickled_model_goes_on_learning(sparse_data):
    X, y = sparse_data
    restored = pickle.loads(pickle.dumps(NSVBRegressor().fit(X[:100], y[:100])))
    assert_allclose(restored.partial_fit(X[100:], y[100:]).coef_, NSVBRegressor().fit(X, y).coef_)


def everything(X, y, X_new, y_new):
    model = NSVBRegressor().fit(X, y).partial_fit(X_new, y_new)
    density = model.log_predictive_density(X, y)
    return [*model.predict(X, return_std=True), *model.predict_interval(X), density]


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        lambda values: values.astype(np.int16),
        lambda values: values.astype(np.float32),
        lambda values: pd.DataFrame(values).add_prefix("x").squeeze(),
    ],
    ids=["list", "integers", "float32", "pandas"],
)
def test_every_method_takes_every_kind_of_table(sparse_data, convert):
    X, y = (np.round(100 * values) for values in sparse_data)
    data = X[:200], y[:200], X[200:], y[200:]
    assert_allclose(everything(*map(convert, data)), everything(*data), rtol=1e-9)


@pytest.mark.parametrize(
    "method", ["predict", "predict_interval", "log_predictive_density", "partial_fit"]
)
def test_reordered_columns_raise(sparse_data, method):
    X, y = sparse_data
    frame = pd.DataFrame(X).add_prefix("x")
    call = getattr(NSVBRegressor().fit(frame, y), method)
    with pytest.raises(ValueError, match="same order"):
        call(frame.iloc[:, ::-1], *([] if method.startswith("predict") else [y]))


def test_a_weight_counts_a_row_that_many_times(sparse_data, rng):
    X, y = sparse_data
    counts = rng.integers(0, 4, size=len(y))
    X[counts == 0] = 1e12
    weighted = NSVBRegressor().fit(X, y, sample_weight=counts)
    repeated = NSVBRegressor().fit(X.repeat(counts, axis=0), y.repeat(counts))
    assert_allclose(weighted.coef_, repeated.coef_, rtol=1e-6)
    assert_allclose(weighted.covariance_, repeated.covariance_, rtol=1e-5)
    assert weighted.elbo_[-1] == pytest.approx(repeated.elbo_[-1])


@pytest.mark.parametrize("n_outputs", [1, 3])
def test_each_output_is_fitted_as_if_alone(sparse_data, rng, n_outputs):
    X, y = sparse_data
    Y = np.column_stack([y, 1e3 * X[:, 5] + rng.normal(size=300), np.ones(300)])[:, :n_outputs]
    joint = NSVBRegressor().fit(X, Y)
    coef, intercept = joint.sample_posterior(4)
    assert (coef.shape, intercept.shape) == ((4, n_outputs, 12), (4, n_outputs))
    for output, column in enumerate(Y.T):
        alone = NSVBRegressor().fit(X, column)
        for name in ("coef_", "intercept_", "covariance_", "precisions_", "noise_std_"):
            assert_allclose(getattr(joint, name)[output], getattr(alone, name), rtol=1e-5)
        assert joint.elbo_[output][-1] == pytest.approx(alone.elbo_[-1], rel=1e-5)
        assert_allclose(joint.predict_interval(X)[1][:, output], alone.predict_interval(X)[1], 1e-5)
        assert_allclose(
            joint.log_predictive_density(X, Y)[:, output],
            alone.log_predictive_density(X, column),
            atol=1e-4,
        )


def spoiled(values, bad):
    values = values.copy()
    values.flat[-1] = bad
    return values


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda X, y: (spoiled(X, np.nan), y), "X contains NaN"),
        (lambda X, y: (spoiled(X, np.nan), y, spoiled(np.ones(300), 0)), "X contains NaN"),
        (lambda X, y: (np.tile(spoiled(X, np.inf), (20, 1)), np.tile(y, 20)), "X contains inf"),
        (lambda X, y: (X, spoiled(y, np.nan)), "y contains NaN"),
        (lambda X, y: (spoiled(X, 1e200), y), r"beyond 1e\+100"),
        (lambda X, y: (X, y[1:]), "inconsistent numbers of samples"),
        (lambda X, y: (X[:0], y[:0]), "0 sample"),
        (lambda X, y: (X, sparse.csr_array(y[:, None])), "Sparse data was passed for y"),
        (lambda X, y: (X, y, spoiled(np.ones(300), -1)), "negative in row 299"),
        (lambda X, y: (spoiled(X, np.nan), y, np.zeros(300)), "X contains NaN"),
        (lambda X, y: (X, y, np.ones(5)), r"shape \(5,\), but there are 300 rows"),
    ],
)
def test_bad_data_are_named_and_change_nothing(sparse_data, method, spoil, message):
    model = NSVBRegressor().fit(*sparse_data)
    before = pickle.dumps(model)
    with pytest.raises((ValueError, TypeError), match=message):
        getattr(model, method)(*spoil(*sparse_data))
    assert pickle.dumps(model) == before


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_a_first_batch_needs_some_weight(sparse_data, method):
    with pytest.raises(ValueError, match="zero for every row"):
        getattr(NSVBRegressor(), method)(*sparse_data, np.zeros(300))


def test_a_failed_fit_keeps_the_earlier_columns(sparse_data):
    X, y = sparse_data
    model = NSVBRegressor().fit(X, y)
    before = model.predict(X)
    with pytest.raises(ValueError, match="NaN"):
        model.fit(pd.DataFrame({"a": [1.0, np.nan]}), [1, 2])
    assert_array_equal(model.predict(X), before)


def test_the_number_of_outputs_cannot_change_in_a_stream(sparse_data):
    X, y = sparse_data
    with pytest.raises(ValueError, match="2 outputs, but the earlier rows had 1"):
        NSVBRegressor().fit(X, y).partial_fit(X, X[:, :2])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("sparsity", -1),
        ("sparsity", "high"),
        ("sparsity", np.inf),
        ("fit_intercept", "no"),
        ("forgetting", 0),
        ("forgetting", 1.5),
        ("max_iter", 0),
        ("max_iter", 2.5),
        ("tol", np.nan),
    ],
)
def test_a_bad_setting_is_named(sparse_data, name, value):
    with pytest.raises(ValueError, match=f"{name} must be"):
        NSVBRegressor(**{name: value}).fit(*sparse_data)


def test_bad_questions_are_named(sparse_data):
    X, y = sparse_data
    model = NSVBRegressor().fit(X, y)
    with pytest.raises(ValueError, match=r"coverage must be in \(0, 1\), not 95"):
        model.predict_interval(X, coverage=95)
    with pytest.raises(ValueError, match="n_draws must be"):
        model.sample_posterior(0)
    with pytest.raises(ValueError, match=r"y has shape \(1,\)"):
        model.log_predictive_density(X, y[:1])


def test_the_posterior_needs_a_fit():
    model = NSVBRegressor()
    assert not hasattr(model, "covariance_")
    with pytest.raises(NotFittedError):
        model.sample_posterior()
    with pytest.raises(NotFittedError):
        model.predict_interval([[1.0]])
