"""The time column: its forms, its faults, and resampling."""

import numpy as np
import pandas as pd
import pytest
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
    "line 4: .* repeats": timed([0, 1, 1, 2]),
    "line 5: .*0.1 s after the row before.*--sample-time": timed([0, 1, 2, 2.1, 3, 4]),
    "usual step is 1 s": timed(np.cumsum([1] * 60 + [1.4] * 30)),
    "line 3: .*not a time like the others": timed(["10:00:00", "soon"]),
    "line 3: .*like the others": timed(["2024-02-28 10:00+01:00", "2024-02-28 10:01"]),
    "line 3: .*no date": timed(["2024-02-28", "2024-02-30"]),
    "day or the month first": timed(["01/02/2024", "01/03/2024", "01/04/2024"]),
    "unknown unit": timed([1.7e12, 1.7e12 + 100], "timestamp"),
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
