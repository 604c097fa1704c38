"""The examples of the manual run as they stand."""

import re
from pathlib import Path

import numpy as np
import pytest

import pemfc_gym
from nsvb_sklearn import NARX

ROOT = Path(__file__).parents[2]


@pytest.fixture
def run_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(page):
        names = {}
        for code in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL):
            exec(code, names)
        return names

    return run


def test_the_readme_holds_the_stack(run_page):
    agent = run_page("README.md")["agent"]
    assert pemfc_gym.score(pemfc_gym.rollout(agent, seed=1)).error < 0.3


def test_the_identification_page_finds_its_plant(run_page):
    names = run_page("docs/identification.md")
    assert NARX.load("model.json").u_lags_ == [[1, 2]]
    inside = (names["lower"] < names["y"][700:]) & (names["y"][700:] < names["upper"])
    assert inside[20:].mean() > 0.9


def test_the_regression_page_finds_its_terms(run_page):
    assert np.flatnonzero(run_page("docs/regression.md")["model"].coef_).tolist() == [0, 5]
