"""Any number and kind of workers gives the very same model."""

import json
import pickle

import numpy as np
import pytest
from joblib import parallel_config
from scipy.signal import lfilter

from nsvb_sklearn import NARX, NLSS, identify
from nsvb_sklearn._search.workers import parallel_map


@pytest.fixture(scope="module")
def record():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-1, 1, 50), 4)
    y = [lfilter([0, 0, 0, 0.3], [1, -0.7], u**2 + u), lfilter([0, 0.2], [1, -0.8], u)]
    return u, np.transpose(y) + rng.normal(scale=0.03, size=(200, 2))


def equations(record, **keywords):
    u, y = record
    model = identify(u, y[:, 0], progress=True, **keywords)
    return [each.equation(None) for each in (model, model.rival_, NARX(**keywords).fit(u, y))]


@pytest.fixture(scope="module")
def alone(record):
    return equations(record)


def test_threads(record, alone):
    assert equations(record, n_jobs=3) == alone


@pytest.mark.slow
def test_a_dask_cluster_of_processes(record, alone, dask_client):
    with parallel_config("dask"):
        assert equations(record, n_jobs=-1) == alone
    assert dask_client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > 5


def test_workers_have_the_callers_error_state_and_start_no_more_workers():
    def inner(_):
        return np.geterr()["over"], type(parallel_map(abs, [1, 2], 2))

    with np.errstate(over="ignore"):
        assert [*parallel_map(inner, range(20), 2)] == [("ignore", map)] * 20


@pytest.mark.parametrize("n_jobs", [0, 1.5, "2"])
def test_a_wrong_number_is_named(record, n_jobs):
    with pytest.raises(ValueError, match="n_jobs must be"):
        NLSS(n_jobs=n_jobs).fit(*record)


def test_files_and_old_pickles_know_nothing_of_workers(record, tmp_path):
    model = NARX(1, 3, 2, n_jobs=2).fit(*record)
    model.save(tmp_path / "model.json")
    assert "n_jobs" not in json.loads((tmp_path / "model.json").read_text())["keywords"]
    del model.n_jobs
    assert pickle.loads(pickle.dumps(model)).get_params()["n_jobs"] is None
