import json
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nsvb_sklearn import NARX, DivergenceError
from tests.nsvb_sklearn.narx.plants import record

VERSION_1 = Path(__file__).parents[2] / "released" / "model_version_1.json"


def test_a_round_trip_is_exact_and_streaming_goes_on(named_model, tables, tmp_path):
    u, y = tables
    named_model.save(tmp_path / "a.json")
    loaded = NARX.load(str(tmp_path / "a.json"))
    loaded.save(tmp_path / "b.json")
    assert (tmp_path / "a.json").read_bytes() == (tmp_path / "b.json").read_bytes()
    assert loaded.get_params() == named_model.get_params()
    assert loaded.equation(None) == named_model.equation(None)
    np.testing.assert_array_equal(
        loaded.simulate(u, y[:9], return_std=True), named_model.simulate(u, y[:9], return_std=True)
    )


@pytest.mark.parametrize("rows", [slice(0, 0), slice(0, 1), slice(0, 30)])
def test_a_stream_can_be_saved_at_any_point(model, tmp_path, rows):
    u, y, _ = record(1, n=100)
    model.partial_fit(np.r_[np.nan, u[rows]], np.r_[0, y[rows]])
    model.save(tmp_path / "model.json")
    both = [model, NARX.load(tmp_path / "model.json")]
    first, second = (each.partial_fit(u[rows.stop :], y[rows.stop :]).dynamics_ for each in both)
    np.testing.assert_array_equal(first.weights, second.weights)


def test_a_version_1_file_opens_whole():
    model = NARX.load(VERSION_1)
    assert (model.input_names_, model.output_names_) == (["valve"], ["level"])
    assert (model.sample_time, model.n_init_, model.degree_) == (0.5, 2, 2)
    mean, std = model.simulate(np.linspace(-1, 1, 20), [0.1, 0.2, 0.1], return_std=True)
    assert (mean[-1], std[-1]) == pytest.approx((0.816993465887, 0.0505071342965), rel=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "not JSON"),
        (lambda text: "", "not JSON"),
        (lambda text: "[1, 2]", "not a model file"),
        (lambda text: text.replace('"version": 1', '"version": 4'), "version 4, newer .* Upgrade"),
        (lambda text: text.replace('"weights"', '"heights"'), "'weights' is missing"),
        (lambda text: text.replace('"weights": [', '"weights": [1, '), '"weights" is not valid'),
        (lambda text: text.replace("[1, 1, 0]", "[1, 900, 0]"), '"terms" is not valid'),
        (lambda text: text.replace('"keywords": {', '"keywords": {"x": 1, '), '"keywords" is not'),
    ],
)
def test_a_damaged_or_newer_file_gets_a_clear_error(tmp_path, change, message):
    path = tmp_path / "model.json"
    path.write_text(change(VERSION_1.read_text()))
    with pytest.raises(ValueError, match=message):
        NARX.load(path)


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=200)
@given(st.data(), st.sampled_from([None, "x", -1, 0, 3, 10**30, 0.5, [], {}, [[]], True]))
def test_any_one_change_is_refused_or_leaves_a_usable_model(tmp_path_factory, data, value):
    document = parent = json.loads(VERSION_1.read_text())
    while True:
        key = data.draw(
            st.sampled_from(list(parent if isinstance(parent, dict) else range(len(parent))))
        )
        if not (
            isinstance(parent[key], dict | list) and parent[key] and data.draw(st.integers(0, 5))
        ):
            break
        parent = parent[key]
    parent[key] = value
    path = tmp_path_factory.getbasetemp() / "changed.json"
    path.write_text(json.dumps(document))
    try:
        outcome = str(NARX.load(path).simulate(np.zeros(20), np.zeros(10)).size)
    except (ValueError, DivergenceError) as error:
        outcome = str(error)
    assert outcome == "20" or str(path) in outcome or "diverged" in outcome


def test_a_failed_save_leaves_the_old_file_and_no_other(model, tmp_path, monkeypatch):
    path = tmp_path / "model.json"
    path.write_text("old")

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space left.*model\.json"):
        model.save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
