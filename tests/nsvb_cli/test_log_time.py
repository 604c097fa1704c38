"""The time column: its forms, its faults, and resampling."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from nsvb_cli._errors import CommandError


def timed(times, name="Time (s)", flow=1.0, level=2.0):
    return pd.DataFrame({name: times, "flow": flow, "level": level}).to_csv(index=False)


@pytest.mark.parametrize(
    ("name", "step"),
    [("t (s)", 3), ("Time [min]", 180), ("time_ms", 0.003), ("Zeit in h", 10800), ("seconds", 3)],
)
def test_a_unit_in_the_name_counts(read, name, step):
    log, warnings = read(timed([3, 6, 9], name))
    assert (log.sample_time, warnings) == (step, "")


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y/%m/%d %H:%M:%S,%f",
        "%d.%m.%Y %H:%M:%S",
        "%d/%m/%y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d-%b-%Y %H:%M:%S",
        "%B %d, %Y %H:%M:%S",
        "%H:%M:%S",
    ],
)
def test_dates_across_midnight(read, form):
    times = pd.date_range("2024-03-01 23:59:50", periods=5, freq="4s").strftime(form)
    log, warnings = read(timed(times, "When"))
    assert list(log.origin["time"]) == [0, 4, 8, 12, 16]
    is_a_guess = form.startswith(("%d/", "%m/", "%H"))
    assert bool(warnings) == is_a_guess


def test_a_date_and_a_time_of_day_in_two_columns(read):
    text = "Date;Time;flow;level\n31.12.2024;23:59:59;1;2\n01.01.2025;00:00:01;1;2\n"
    for form in (text, text.replace(";", " "), text.replace("Date;", "").replace(";", " ")):
        log, warnings = read(form)
        assert (log.sample_time, warnings) == (2, "")


def test_offsets_carry_a_log_through_a_change_of_the_clocks(read):
    times = ["2024-10-27T02:59:00+02:00", "2024-10-27T02:00:00+0100", "2024-10-26T21:31:00-03:30"]
    assert list(read(timed(times))[0].origin["time"]) == [0, 60, 120]


def test_durations_as_pandas_writes_them(read):
    assert read(timed(pd.to_timedelta([23, 24, 25], unit="h")))[0].sample_time == 3600


def test_what_is_assumed_is_said_and_can_be_set(read):
    assert "taken for seconds" in read(timed([0, 5], "time"))[1]
    assert read(timed([0, 5], "tick"), time="tick (ms)")[0].sample_time == 0.005
    assert "hours and minutes" in read(timed(["10:00", "10:05"]))[1]
    assert read(timed(["10:00", "10:05"], "t"), time="t (mm:ss)")[0].sample_time == 5
    assert read(timed([0, 0]), time="none", sample_time=7)[0].sample_time == 7


@pytest.mark.parametrize("name", ["T", "T_min", "t (°C)", "Dead time"])
def test_other_columns_are_not_the_time(read, name):
    assert read(timed([0, 1], name))[0].sample_time is None


def test_jitter_is_rounded_away_but_an_exact_clock_is_not(read):
    jittery = np.cumsum(np.random.default_rng(0).normal(1.002, 0.02, 300))
    log, warnings = read(timed(jittery))
    assert (log.sample_time, log.origin["run"].nunique(), warnings) == (1, 1, "")
    assert read(timed(np.arange(50) / 256))[0].sample_time == 1 / 256


def test_a_gap_begins_a_new_run(read):
    log, warnings = read(timed([0, 1, 2, 4, 5, None, 7, 8]))
    assert list(log.origin["run"]) == [0, 0, 0, 1, 1, 2, 2]
    assert "before lines 5, 8" in warnings
    assert "left out line 7" in warnings


def test_a_log_with_the_newest_row_first_is_turned(read):
    log, warnings = read(timed([2, 1, 0], level=[30, 20, 10]))
    assert list(log.y["level"]) == [10, 20, 30]
    assert "newest row first" in warnings


REFUSALS = {
    "line 5: .* time runs backwards from '2'": timed([0, 1, 2, 1, 3]),
    "line 4: .* repeats": timed([0, 1, 1, 2], level=[1, 2, 3, 4]),
    "line 5: .*0.1 s after the row before.*--sample-time": timed([0, 1, 2, 2.1, 3, 4]),
    "usual step is 1 s": timed(np.cumsum([1] * 60 + [1.4] * 30)),
    "line 3: .*not a time like the others": timed(["10:00:00", "soon"]),
    "line 3: .*like the others": timed(["2024-02-28 10:00+01:00", "2024-02-28 10:01"]),
    "line 3: .*no date": timed(["2024-02-28", "2024-02-30"]),
    "day or the month first": timed(["01/02/2024", "01/03/2024", "01/04/2024"]),
    "unknown unit": timed([45_000.5, 45_000.6], "timestamp"),
    r'two ways. Give --time "time \(hhmmss\)"': timed([100000, 100100], "time"),
    "summer time ended there.*--timezone": timed(
        ["2024-07-01 02:58", "2024-07-01 02:59", "2024-07-01 02:00", "2024-07-01 02:01"]
    ),
    "'XST' is not known": timed(["2024-07-01 02:58 CET", "2024-07-01 02:59 XST"]),
    "fewer than two different times": timed([5, 5]),
    "could be 'time' or 'elapsed'": "time,elapsed,flow,level\n0,0,1,2\n1,1,1,2\n",
}


@pytest.mark.parametrize("message", REFUSALS)
def test_faults_are_named(read, message):
    with pytest.raises(CommandError, match=message):
        read(REFUSALS[message])


def test_files_at_two_rates_need_resampling(read):
    files = timed(np.arange(30)), timed(3 * np.arange(10))
    with pytest.raises(CommandError, match=r"every 1 s, but .* every 3 s.*--sample-time 3"):
        read(*files)
    assert read(*files, sample_time=3)[0].sample_time == 3
    with pytest.raises(CommandError, match="would invent data"):
        read(*files, sample_time=1)


def test_resampling_an_irregular_log_keeps_the_plant_s_law(read):
    rng = np.random.default_rng(0)
    time, flow = np.cumsum(rng.uniform(0.02, 0.3, 500)), rng.normal(size=500)
    level = np.r_[0, np.cumsum(flow[:-1] * np.diff(time))]  # a tank: its level integrates the flow
    log, _ = read(timed(time, flow=flow, level=level), sample_time=2)
    assert len(log) == (time[-1] - time[0] - 3) // 2
    assert_allclose(np.diff(log.y["level"]), 2 * log.u["flow"][:-1], atol=1e-10)


def test_resampling_neither_delays_nor_aliases(read):
    time = np.arange(2000) / 100
    log, _ = read(timed(time, level=3 * time + np.cos(2 * np.pi * 5 * time)), sample_time=1)
    assert_allclose(log.y["level"], 3 * log.origin["time"], atol=1e-9)
    assert_array_equal(log.u["flow"], 1.0)
    assert_array_equal(log.origin["line"], 2 + 100 * log.origin["time"])


def test_resampling_bridges_neither_gaps_nor_long_dropouts(read):
    time = np.r_[0:100, 200:300]
    level = np.where((time > 40) & (time < 60), np.nan, time)
    log, warnings = read(timed(time, level=level), sample_time=5)
    grid = log.origin["time"]
    assert list(grid) == [*range(5, 95, 5), *range(205, 295, 5)]
    assert_array_equal(log.origin["run"], grid > 100)
    assert list(grid[log.y["level"].isna()]) == [40, 45, 50, 55, 60]
    assert "before line 102" in warnings


def test_repeated_times_are_averaged_on_request(read):
    log, warnings = read(timed(np.repeat(np.arange(9), 2), level=[1, 3] * 9), sample_time=1)
    assert_array_equal(log.y["level"], [2] * 6)
    assert "time repeats on lines 3, 5, 7 and 6 more" in warnings


MINUTES = pd.date_range("2024-03-01 23:00", periods=130, freq="min")
CLOCKS = {
    "past 24:00": ([f"{23 + k // 60}:{k % 60:02}:00" for k in range(130)], 60),
    "every two hours": ([f"{2 * k % 24:02}:00:00" for k in range(30)], 7200),
    "epoch ms": (1_700_000_000_000 + 100 * np.arange(50), 0.1),
    "epoch ns": (1_700_000_000 * 10**9 + 10**8 * np.arange(50), 0.1),
    "a colon before the ms": ([f"10:00:{k // 4:02}:{250 * (k % 4):03}" for k in range(50)], 0.25),
    "a spreadsheet's days": (np.round(45_365.4 + np.arange(50) / 43_200, 10), 2),
    "HHMMSS": (MINUTES.strftime("%H%M%S"), 60),
    "a date in digits": (MINUTES.strftime("%Y%m%d%H%M%S"), 60),
    "60 Hz with two decimals": (np.round(np.arange(400) / 60, 2), 1 / 60),
    "whole minutes": (pd.date_range("2024-03-01 9:00:20", periods=99, freq="10s").floor("min"), 10),
    "whole seconds": (np.arange(3, 200) // 10, 0.1),
    "one stamp came late": ([0, 1, 2, 3, 5, 5, 6, 7], 1),
    "the first time twice": ([0, 0, 1, 2, 3], 1),
}


@pytest.mark.parametrize("form", CLOCKS)
def test_an_even_clock_is_found_however_it_is_written(read, form):
    times, step = CLOCKS[form]
    log, _ = read(timed(times, "time", level=np.arange(len(times)) + 0.5))
    assert log.sample_time == step
    assert_allclose(log.origin["time"], step * np.arange(len(times)), atol=1e-6)


def test_a_row_that_was_written_twice_counts_once(read):
    log, warnings = read(timed([0, 1, 2, 2, 3], flow=[0, 0, 0, 7, 7], level=[1, 2, 3, 3, 4]))
    assert (list(log.u["flow"]), list(log.y["level"])) == ([0, 0, 7, 7], [1, 2, 3, 4])
    assert "left out line 4" in warnings


def test_a_gap_in_rounded_stamps_is_still_a_gap(read):
    log, _ = read(timed(np.round(np.r_[0:200, 260:400] / 60, 2), level=np.arange(340)))
    assert (log.sample_time, list(log.origin["run"])) == (1 / 60, [0] * 200 + [1] * 140)


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M %Z", "%m/%d/%Y %I:%M %p"])
@pytest.mark.parametrize("minutes", [5, 60])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Berlin", "2024-03-31"),
        ("Europe/Berlin", "2024-10-27"),
        ("Europe/London", "2024-10-27"),
        ("America/Chicago", "2024-03-10"),
        ("America/Denver", "2024-11-03"),
        ("Australia/Sydney", "2024-04-07"),
    ],
)
def test_local_time_runs_through_a_change_of_the_clocks(read, zone, day, minutes, form):
    times = pd.date_range(day, periods=360 // minutes, freq=f"{minutes}min", tz=zone)
    for order in (1, -1):
        log, warnings = read(timed(times.strftime(form)[::order], level=range(len(times))[::order]))
        assert_array_equal(log.origin["time"], 60 * minutes * log.y["level"])
        assert ("summer time" in warnings) == ("%Z" not in form)


def test_a_place_can_be_named_or_denied(read):
    times = pd.date_range("2018-02-17 22:00", periods=40, freq="5min", tz="America/Sao_Paulo")
    text = timed(times.tz_localize(None), level=range(40))
    with pytest.raises(CommandError, match="--timezone"):
        read(text)
    assert read(text, timezone="America/Sao_Paulo")[0].origin["time"].iloc[-1] == 39 * 300
    spring = timed([f"2024-03-31 {t}" for t in ("01:58", "01:59", "03:00", "03:01")])
    assert list(read(spring, timezone="none")[0].origin["run"]) == [0, 0, 1, 1]
    with pytest.raises(CommandError, match="--timezone must be a name"):
        read(spring, timezone="../Mars")


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, 1000), st.floats(0.2, 3), st.booleans())
def test_the_sample_time_that_is_advised_is_accepted(read, seed, shape, rounded):
    time = np.cumsum(np.random.default_rng(seed).gamma(shape, 5, 200))
    text = timed(time.round() if rounded else time, level=np.arange(200))
    with pytest.raises(CommandError, match="--sample-time") as refusal:
        read(text)
    advised = float(re.search(r"--sample-time (\S+)", str(refusal.value))[1])
    assert read(text, sample_time=advised)[0].sample_time == advised
