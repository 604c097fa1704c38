"""The reader for Python, and logs that overlap."""

import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from nsvb_cli import read_log
from nsvb_sklearn import NARX, DataWarning
from tests.nsvb_cli.files import CSV, LOG, VALUES


def test_the_frame_tells_fit_of_its_gaps(plant, tmp_path):
    kept = plant.drop(index=np.r_[100:107])
    kept.assign(note="fine").to_csv(path := tmp_path / "log.csv.gz", index=False)
    with pytest.warns(DataWarning, match="time jumps"):
        log = read_log(path)
    assert (list(log), log.attrs) == (["flow", "drain", "level (m)"], {"sample_time": 2})
    assert_array_equal(log.index.get_level_values("time"), kept["Time (s)"])
    own = NARX(1, 1, 1).fit(log[["flow", "drain"]], log["level (m)"])
    told = NARX(1, 1, 1).fit(kept.iloc[:, 1:3], kept["level (m)"], groups=kept.index > 100)
    assert own.equation(None) == told.equation(None)


def test_columns_are_chosen_by_name_or_number_and_keywords_are_the_flags(tmp_path):
    (path := tmp_path / "log.csv").write_text(CSV)
    assert_array_equal(read_log(str(path), 2, "LEVEL"), VALUES)
    assert read_log([path], ["flow"], time="time (min)").attrs["sample_time"] == 120
    with pytest.raises(ValueError, match=r"would invent data. Give sample_time=2 or more"):
        read_log(path, sample_time=1)
    with pytest.raises(ValueError, match="at least one file"):
        read_log([])


def test_a_message_keeps_its_setting_as_data_and_a_name_as_it_is(read, tmp_path):
    text = "time (s),flow --hold {time},level\n0,1,2\n2,,3\n4,2,4\n6,3,5\n"
    (path := tmp_path / "log.csv").write_text(text)
    with pytest.warns(DataWarning, match="'flow --hold {time}' .* give hold=True") as caught:
        read_log(path)
    assert caught[0].message.args[0].settings == {"hold": True}
    assert re.search("'flow --hold {time}' .* give --hold.$", read(text, inputs=["2"])[1])


@pytest.mark.parametrize("sample_time", [None, 4])
@pytest.mark.parametrize("second", [slice(100, None), slice(None), slice(20, 90)])
def test_rows_that_two_exports_share_count_once(read, second, sample_time):
    again = LOG[second].assign(**{"time (s)": lambda rows: rows["time (s)"] + 1000})
    texts = LOG[10:150].to_csv(index=False), again.to_csv(index=False, sep=";", decimal=",")
    log, warnings = read(*texts, sample_time=sample_time)
    whole = len({*LOG.index[10:150], *again.index})
    assert len(log) == (pytest.approx(whole / 2, abs=5) if sample_time else whole)
    assert log.origin["run"].nunique() == 1 + (second.start is None) + (second.stop is None)
    assert "log0 has too" in warnings


def test_two_tests_that_begin_at_the_same_rest_do_not_overlap(read):
    first, second = (LOG.assign(flow=LOG["flow"] * k, level=LOG["level"] * k) for k in (1, 2))
    for table in (first, second):
        table.loc[:50, ["flow", "level"]] = 0
    log, warnings = read(first.to_csv(index=False), second.to_csv(index=False))
    assert (len(log), warnings) == (480, "")
