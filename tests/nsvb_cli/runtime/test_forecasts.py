"""Schedules and forecasts: their files and arrays, in a run and in a check."""

import json
import time
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from controllers import NMPCAgent
from nsvb_cli._errors import CommandError
from nsvb_cli._reader import ReadOptions
from nsvb_cli._runtime.config import read_plant
from nsvb_cli._runtime.forecasts import ForecastFeed
from nsvb_cli._runtime.link import Reading
from nsvb_cli._runtime.modes import Mode, ModeLogic
from nsvb_cli._runtime.sample import PlantSample
from nsvb_cli._runtime.switches import Switches
from nsvb_cli._schedules import keys_of

BAND = (
    "y_min = 6\ny_max = 12\ninput_cost = 1\nu_least = 3\nmin_hold = 3\nhorizon = 8\nbackend = 'c'\n"
)
NOON = datetime(2030, 6, 1, 12, tzinfo=UTC).timestamp()
STEP = 0.05


@pytest.fixture
def banded(configure):
    return lambda *given, more="", **signals: configure(
        *given, controller=BAND + more, reference='"none"', **signals
    )


@pytest.fixture
def forecasts(banded, tmp_path):
    """The previews and the notes so many samples after noon, with this text in the file."""
    agent = NMPCAgent.from_file(path := banded(1, 'forecasts.y_max.level = "ns=2;s=array"'))
    plant = read_plant(path, agent)
    own = ForecastFeed(
        agent, plant, file := tmp_path / "forecast.csv", ReadOptions(timezone="Europe/Berlin")
    )

    def at(samples, text=None, array=(11.0, 10.0), stamp=None):
        if text is not None:
            file.write_text(text, encoding="utf-8", errors="replace")
        reading = Reading(np.nan, stamp or NOON + STEP * samples, array=array)
        given = np.array([8.0, 4.0]), np.array([6.0]), np.array([np.nan]), True
        arrays = {plant.forecasts[0].point: reading}
        previews, notes = own.previews(
            PlantSample(*given, date=NOON + STEP * samples, arrays=arrays)
        )
        flat = {kind: next(iter(by_name.values())).tolist() for kind, by_name in previews.items()}
        return flat, " / ".join(notes)

    return at


@pytest.mark.parametrize(
    "times",
    [
        ("2030-06-01T12:00:00.0Z", "2030-06-01T12:00:00.1Z"),
        ("2030-06-01 14:00:00.0", "2030-06-01 14:00:00.1"),
        (NOON, NOON + 0.1),
        (0, 0.1),
    ],
)
def test_each_form_of_time_gives_the_same_rows_until_they_run_out(forecasts, times):
    text = "time,price (EUR/m3),y_min.level,drain\n{},1,6,4\n{},3,7,5\n".format(*times)
    previews, _ = forecasts(0, text)
    assert previews["cost_preview"] == [1, 1, 3, 3]
    assert (previews["y_min_preview"], previews["input_preview"]) == ([6, 7, 7], [4, 5, 5])
    assert forecasts(3)[0]["cost_preview"] == [3]
    previews, notes = forecasts(4)
    assert set(previews) == {"y_max_preview"}
    assert "the forecast of input_cost.flow has run out, so the present value holds" in notes


def test_a_limit_lasts_as_long_as_its_file_and_a_lone_price_for_a_day(forecasts):
    text = "time (s),price,y_min.level\n0,1,6\n1,1,7\n" + "".join(f"{t},1,\n" for t in range(2, 9))
    forecasts(0, text)
    assert forecasts(7 / STEP)[0]["y_min_preview"] == [7] * 8
    assert "y_min.level (m) has run out" in forecasts(10 / STEP)[1]
    assert forecasts(0, "time,price\n2030-06-01T11:00:00Z,2\n")[0]["cost_preview"] == [2] * 9
    assert "flow has run out" in forecasts(24 * 3600 / STEP)[1]
    assert "leaves the range" in forecasts(0, "time (s),y_min.level\n0,-9999\n9,6\n")[1]


def test_times_of_day_come_again_each_day(forecasts):
    text = "time,y_min level\n06:00:00,7\n14:00:00,8\n22:00:00,6\n"
    assert forecasts(-3, text)[0]["y_min_preview"] == [7, 7, 8, 8, 8, 8, 8, 8]
    assert forecasts((24 + 12) * 3600 / STEP)[0]["y_min_preview"] == [6] * 8


def test_a_missing_or_malformed_file_is_warned_of_until_it_is_renewed(forecasts):
    assert "forecast.csv cannot be read, so the present value holds: No such" in forecasts(0)[1]
    assert "has no column of use" in forecasts(1, "time,wind\n0,3\n9,4\n")[1]
    assert "leaves the range" in forecasts(2, "time,drain\n0,3e9\n9,4\n")[1]
    assert "is of no use" in forecasts(3, "time,reference.level\n0,3\n99,4\n")[1]
    assert forecasts(4, "time (s),price\n0,2\n9,2\n") == (
        {"cost_preview": [2] * 9, "y_max_preview": [10]},
        "",
    )


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.lists(st.sampled_from(["0", "1", "-7", "x", "", "inf", "12:00"]), max_size=4)))
def test_no_text_in_the_file_raises_or_gives_a_row_that_is_no_number(forecasts, rows):
    previews, _ = forecasts(0, "\n".join(["time,price,drain", *map(",".join, rows)]))
    assert not any(np.isnan(values).any() for values in previews.values())


def test_an_array_begins_when_it_is_written_and_runs_out(forecasts):
    def limits(samples, stamp):
        previews, notes = forecasts(samples, "price\n1\n1\n", (12.0, 11.0, 10.0), stamp)
        return previews.get("y_max_preview"), "y_max.level (m) has run out" in notes

    assert limits(0, NOON) == ([11, 10], False)
    assert limits(1, NOON) == ([10], False)
    assert limits(3, NOON) == (None, True)
    assert limits(4, NOON - 999) == ([11, 10], False)  # the plant's clock does not count


def test_nodes_that_the_controller_has_no_use_for_are_named(nsvb, banded):
    level = '{ node = "i=1", reference = "i=2" }'
    result = nsvb("run", banded(1, 'forecasts = { wind = "i=3", drain = 4 }', level=level))
    assert result.code == 1
    for fault in ("but floats between", "wind is no measured input", "drain must be a node"):
        assert fault in result.err


def test_the_pilot_never_blends_levels_and_waits_with_the_safe_action(banded):
    agent = NMPCAgent.from_file(path := banded(1, "timeout = 0.01", more="safe_action = 0"))
    mode_logic, flows = ModeLogic(agent, read_plant(path, agent), True), [0.0]
    for k, level in enumerate([5.0, *[np.nan] * 5]):
        taken = PlantSample(np.array([level, 4.0]), np.array(flows[-1:]), np.array([np.nan]), True)
        mode_logic.wrote((decision := mode_logic.step(k, taken)).action)
        flows.append(decision.action[0])
    assert decision.mode is Mode.SAFE
    assert flows[1] >= 3
    assert flows[1:] == [flows[1]] * 3 + [0] * 3


@pytest.mark.parametrize(
    ("rules", "before", "expected"),
    [
        ({"u_levels": {"u": (0, 0.7, 1.5, 2.5, 4)}}, [4, 4], [2.5, 2.5, 2.5, 1.5]),
        ({"u_least": {"u": 1.2}}, [3.6, 3.8], [2.3, 1.2, 0, 0]),  # it was on all along
        ({"u_least": {"u": 1.2}}, [0, 1.3], [1.3, 1.3, 0, 0]),  # an operator has just started it
    ],
)
def test_the_way_to_the_safe_action_keeps_to_levels_holds_and_moves(rules, before, expected):
    agent = SimpleNamespace(action_names=["u"], min_hold={"u": 3}, **{"u_levels": {}} | rules)
    switches, found = Switches(agent), [np.array(before[1:], float)]
    switches.note(0, np.array(before[:1], float), found[0], exact=False)
    for tick in range(1, 5):
        found.append(switches.towards(tick, found[-1], np.zeros(1), np.array([1.5])))
        switches.note(tick, *found[-2:], exact=True)
    assert np.ravel(found[1:]) == pytest.approx(expected)


def test_a_bare_price_is_refused_where_the_costs_differ():
    names = {"action_names": ["steam", "feed"], "observation_names": ["y"], "reference": [0]}
    assert len(keys_of("price", SimpleNamespace(input_cost={"steam": 2, "feed": 2}, **names))) == 2
    with pytest.raises(CommandError, match=r"as in 'price\.steam'"):
        keys_of("price", SimpleNamespace(input_cost={"steam": 0.04, "feed": -1}, **names))


def test_a_forecast_is_read_with_the_flags_that_its_warning_names(nsvb, plc, banded):
    now = time.time()
    Path("prices.csv").write_text(
        f"time,elapsed,price\n{now - 99},{now - 90},1\n{now + 999},{now + 990},1\n"
    )
    command = "run", banded(plc.port), "--forecast", "prices.csv", "--steps", 1
    assert "with --time" in nsvb(*command).err
    assert "prices.csv" not in nsvb(*command, "--time", "time (s)").err


def test_a_slow_reading_may_be_absent_at_the_start_and_for_its_interval(configure):
    agent = NMPCAgent.from_file(path := configure(1, "timeout = 0.2", "reading_interval = 20"))
    mode_logic = ModeLogic(agent, read_plant(path, agent), True)
    levels = np.where(np.isin(np.arange(100), [9, 29]), 8.0, np.nan)
    taken = (
        PlantSample(np.array([y, 4.0]), np.array([6.0]), np.array([np.nan]), True) for y in levels
    )
    modes = [mode_logic.step(k, sample).mode for k, sample in enumerate(taken)]
    assert (set(modes[:75]), modes[-1]) == ({Mode.CONTROL}, Mode.STOPPED)


def test_a_run_follows_a_file_and_an_array_and_logs_what_it_gives_up(nsvb, plc, banded, log):
    plc.set(array=[9.0] * 200)
    arrays = '[plant.forecasts]\n"y_min.level" = { node = "ns=2;s=array", step = 9 }\n'
    file = banded(plc.port, arrays + 'drain = "ns=2;s=absent"')
    Path("prices.csv").write_text(f"time,price\n{time.time() - 99},1\n{time.time() + 999},1\n")
    command = "run", file, "--write", "--forecast", "prices.csv", "--log", log.path, "--steps"
    result = nsvb(*command, 20)
    assert result.code == 0
    assert log.rows()["level (m)"].dropna().iloc[-1] == pytest.approx(9.1, abs=0.15)
    assert "the forecast of drain is in a node that does not exist" in result.err

    plc.set(drain=13.0, array=[11.0] * 200)
    assert nsvb(*command, 20).code == 0
    last = log.rows().iloc[-1]
    assert (last["health"], last["health signal"]) == ("LIMIT_GIVEN_UP", "level (m)")
    assert "because of the u_max of 'flow'" in last["note"]


def test_a_scenario_is_scored_and_drawn_beside_thermostats(nsvb, banded):
    seconds = np.arange(0, 6, 0.5)
    columns = {"time (s)": seconds, "Price": 1 + seconds % 2, "drain": 4, "<b>wind": 1}
    pd.DataFrame(columns).to_excel("day.xlsx", index=False)
    command = "check", banded(), "--scenario", "day.xlsx", "--plants", 2
    result = nsvb(*command, "--report", "check.html")
    assert result.code == 0
    assert "no use was made of '<b>wind'" in result.err
    for text in ("ost", "utside the limits, s", "witches", "thermostats"):
        assert text in result.out
        assert text in Path("check.html").read_text("utf-8")
    document = json.loads(nsvb(*command, "--json").out)
    own, theirs = document["scores"][0], document["pi"]["scores"][0]
    assert own["cost"] == pytest.approx(120 * 1.75 * 5, rel=0.05)  # a level of 6 needs a flow of 5
    assert own["time_outside"] == 0 < theirs["time_outside"]


def test_a_scenario_of_references_is_tried_beside_a_pi(nsvb, configure):
    Path("steps.csv").write_text("time (s),reference level,load.flow\n0,8,0\n2,10,0\n4,10,-1\n")
    result = nsvb("check", configure(), "--scenario", "steps.csv", "--plants", 1, "--json")
    document = json.loads(result.out)
    assert document["scores"][0]["mean_error"] < document["pi"]["scores"][0]["mean_error"] < 0.1
    assert nsvb("check", configure(), "--scenario", "absent.csv").code == 1
