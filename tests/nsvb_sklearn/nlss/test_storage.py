"""The file of a state-space model, and `load`."""

import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nsvb_sklearn import NARX, NLSS, DivergenceError, load

RELEASED = Path(__file__).parents[2] / "released"
VERSION_1 = RELEASED / "nlss_version_1.json"


def test_a_round_trip_is_exact_and_streaming_goes_on(valve_model, valve_tables, tmp_path):
    u, y = valve_tables
    valve_model.save(tmp_path / "a.json")
    loaded = load(tmp_path / "a.json")
    loaded.save(tmp_path / "b.json")
    assert (tmp_path / "a.json").read_bytes() == (tmp_path / "b.json").read_bytes()
    assert repr(loaded) == repr(valve_model)
    np.testing.assert_array_equal(
        loaded.simulate(u, y[:20], return_std=True),
        valve_model.simulate(u, y[:20], return_std=True),
    )
    assert loaded.partial_fit(u, y, new_run=True).score(u, y) > 0.99


def test_a_version_1_file_opens_whole():
    model = NLSS.load(VERSION_1)
    assert (model.order_, model.n_curves_, model.sample_time) == (2, 2, 0.5)
    mean, std = model.simulate(np.linspace(-0.9, 0.9, 20), [0.1, 0.05, 0.0], return_std=True)
    assert (mean[-1], std[-1]) == pytest.approx((0.35773471, 0.01098232), rel=1e-5)


def test_load_reads_either_family_and_each_class_only_its_own():
    assert isinstance(load(RELEASED / "model_version_1.json"), NARX)
    with pytest.raises(ValueError, match=r"not that of NARX\. nsvb_sklearn\.load reads"):
        NARX.load(VERSION_1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 3', "version 3, newer .* Upgrade"),
        ('"n_outputs": 1, "delays": [0]', '"n_outputs": 1, "delays": [-1]', '"delays" is not'),
        ('"terms": [', '"terms": [[9, 0], ', '"terms" is not valid'),
        ('"terms": [', '"terms": [[3, 4], ', '"feedthrough" is not valid'),
        ('"terms": [', '"terms": [[5, 4, 0.0, 1.0, 0], ', '"terms" is not valid'),
        ('"gain"', '"gone"', "'gain' is missing"),
    ],
)
def test_a_damaged_or_newer_file_gets_a_clear_error(tmp_path, old, new, message):
    (path := tmp_path / "model.json").write_text(VERSION_1.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        load(path)


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=200)
@given(st.data(), st.sampled_from([None, -1, 0, 1, 7, 10**9, 0.5, "x", True, [], {}]))
def test_any_one_change_is_refused_or_leaves_a_model_that_runs(tmp_path_factory, data, value):
    document = json.loads(VERSION_1.read_text())
    parent = document["dynamics"] if data.draw(st.booleans()) else document
    key = "form" if "form" in parent else data.draw(st.sampled_from(list(parent)))
    while isinstance(child := parent[key], list | dict) and child and data.draw(st.integers(0, 5)):
        keys = list(child) if isinstance(child, dict) else range(len(child))
        parent, key = child, data.draw(st.sampled_from(keys))
    parent[key] = value
    (path := tmp_path_factory.getbasetemp() / "changed.json").write_text(json.dumps(document))
    try:
        model = load(path)
    except ValueError as error:
        assert str(path) in str(error)  # noqa: PT017
        return
    with suppress(DivergenceError):
        assert len(model.simulate(np.zeros(30), np.zeros(20))) == 30
