import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

import pemfc_gym
from nsvb_sklearn import NSVBRegressor
from pemfc_gym import compare

# Lambdas, as users write them; they travel to other processes by value.
AGENTS = {
    "fixed": lambda seed: lambda observation: [40.0 + seed, 0.8],
    "by load": lambda seed: lambda observation: observation[2] * np.array([0.21, 0.003]),
}
STUDY = {"scenarios": ["steps", "hot_day"], "seeds": [3, 8], "dt": 2}


def count_tasks(client):
    return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)


def test_each_row_is_the_score_of_that_episode():
    results = compare(AGENTS, **STUDY).set_index(["agent", "scenario", "seed"])
    assert len(results) == 8
    for (name, scenario, seed), row in results.iterrows():
        table = pemfc_gym.rollout(AGENTS[name](seed), scenario, seed=seed, dt=2)
        assert tuple(row[["error", "whole_error", "travel"]]) == pemfc_gym.score(table)
        assert row["reward"] == table["reward"].sum()
        assert row["power"] == pytest.approx(table[["pump_power", "fan_power"]].mean().sum())


def test_own_scenarios_override_the_shared_keywords():
    scenarios = {"light": {}, "heavy": {"load": 300, "parameters": {"radiator_area": 0.05}}}
    results = compare({"fixed": AGENTS["fixed"]}, scenarios, 1, load=100, dt=2)
    assert results.set_index("scenario")["overheated"].to_dict() == {"light": False, "heavy": True}


def test_an_agent_is_made_once_for_each_seed_and_never_for_a_bad_study():
    made = []
    agents = {"counted": lambda seed: made.append(seed) or AGENTS["fixed"](seed)}
    with pytest.raises(ValueError, match="storm"):
        compare(agents, ["steps", "storm"])
    compare(agents, **STUDY)
    assert made == [3, 8]


def test_an_error_names_the_episode():
    with pytest.raises(ValueError, match="Agent 'broken', scenario 'constant', seed 4"):
        compare({"broken": lambda seed: lambda observation: [np.nan, 0]}, "constant", [4])


def test_an_empty_or_malformed_study_is_refused():
    with pytest.raises(TypeError, match="function that makes the agent"):
        compare({"pi": "pi"})
    with pytest.raises(ValueError, match="a seed"):
        compare(AGENTS, seeds=0)


def test_a_dask_cluster_gives_the_serial_comparison(dask_client):
    before = count_tasks(dask_client)
    with joblib.parallel_config(backend="dask", n_jobs=-1):
        parallel = compare(AGENTS, **STUDY)
    assert count_tasks(dask_client) > before
    pd.testing.assert_frame_equal(parallel, compare(AGENTS, **STUDY), check_exact=True)


def test_a_dask_cluster_gives_the_serial_grid_search(dask_client):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 3))
    y = X[:, 0] * X[:, 1] + rng.normal(scale=0.1, size=150)

    def search():
        pipeline = make_pipeline(PolynomialFeatures(), NSVBRegressor())
        return GridSearchCV(pipeline, {"polynomialfeatures__degree": [1, 2]}, cv=3).fit(X, y)

    before = count_tasks(dask_client)
    with joblib.parallel_config(backend="dask", n_jobs=-1):
        parallel = search()
    assert count_tasks(dask_client) > before
    assert parallel.best_params_ == {"polynomialfeatures__degree": 2}
    scores = [result.cv_results_["mean_test_score"] for result in (parallel, search())]
    np.testing.assert_allclose(*scores, rtol=1e-10)
