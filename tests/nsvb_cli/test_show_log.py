"""``nsvb show`` on a log."""

import json
from pathlib import Path

import numpy as np
import pytest

from nsvb_cli._reader import limits
from tests.nsvb_cli import files, instruments
from tests.nsvb_cli.files import CSV, FLOW, LEVEL, LOG
from tests.nsvb_cli.test_log_clocks import FORMS


@pytest.fixture
def show(nsvb):
    def run(content, *flags):
        Path("log").write_bytes(content.encode() if isinstance(content, str) else content)
        result = nsvb("show", "log", "--json", *flags)
        assert result.code == 0, result.err
        return {entry["name"]: entry for entry in json.loads(result.out)["channels"]}

    return run


def test_each_channel_has_its_unit_rate_range_and_gaps(nsvb):
    Path("log.csv").write_text(
        "t (ms),Flow [l/min],valve,note\n0,1,5%,a\n500,-999,6%,b\n1000,3,7%,c\n4000,2.5,8%,d\n"
    )
    assert nsvb("show", "log.csv", "--missing", "-999").out.splitlines() == [
        "   name          unit   values  every, s  from  to  missing  gaps",
        "1  t (ms)        ms          -         -     -   -        -     -  time",
        "2  Flow [l/min]  l/min       3       0.5     1   3        1     1",
        "3  valve         %           4       0.5     5   8        0     1",
        "4  note                      -         -     -   -        -     -  text",
    ]


@pytest.mark.parametrize(
    "form", ["t1 and t2", "JSON Lines", "mat structs", "lvm in packets", "mdf"]
)
def test_each_channel_is_measured_on_its_own_clock(show, form):
    entries = show(FORMS[form]())
    found = [
        [entries[name][key] for key in ("sample_time", "min", "missing")]
        for name in ("flow", "level")
    ]
    assert found == [[0.5, 0, 0], [1, 2, 0]]


def test_the_names_and_numbers_are_those_that_fit_takes(show, read):
    content = instruments.tdms(
        *((group, "x", own, {"unit_string": "V"}) for group, own in {"a": FLOW, "b": LEVEL}.items())
    )
    first, second = show(content).values()
    assert (first["unit"], second["max"]) == ("V", LEVEL.max())
    log, _ = read(content, inputs=[first["name"]], outputs=[str(second["number"])])
    assert np.array_equal(log.u.join(log.y), files.VALUES)


def test_a_historians_tags_are_listed(show):
    entries = show(LOG.melt("time (s)", var_name="tag").to_csv(index=False))
    assert [entries["level"][key] for key in ("values", "sample_time", "missing")] == [240, 2, 0]


def test_a_fault_in_one_column_or_in_the_time_hides_no_others(show):
    entries = show("time,elapsed,a,b\n0,0,1,1\n1,1,ERR,2\n")
    assert "line 3: 'a' is 'ERR'" in entries["a"]["note"]
    assert (entries["b"]["max"], entries["b"]["sample_time"]) == (2, None)


def test_arrays_of_another_length_than_the_time_are_listed_too(show):
    entries = show(files.matlab({"t": 2.0 * LOG.index.to_numpy(), "flow": FLOW, "gains": [1, 2]}))
    assert [entries[name]["sample_time"] for name in ("flow", "gains")] == [2, None]


def test_a_column_that_begins_late_is_listed(show):
    late = LOG.assign(flow=LOG["flow"][230:]).to_csv(index=False, na_rep="NaN")
    assert show(late)["flow"]["values"] == 10


def test_more_than_can_be_held_at_once_is_listed_in_parts(show, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 500)
    assert [entry["values"] for entry in show(CSV).values()] == [None, 240, 240]
