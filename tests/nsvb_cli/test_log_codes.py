"""Codes for a missing value."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from nsvb_cli._errors import CommandError


@pytest.mark.parametrize(
    ("cell", "code"),
    [
        ("-999", "-999"),
        ("-999,00", "-999"),
        ("-999.0", "-999"),
        ("-999,9", "-999.9"),
        ("+9,90000E+37", "9.9e37"),
        ("BAD", "Bad"),
        ("inf", "inf"),
    ],
)
def test_a_code_is_a_missing_value_however_it_is_written(read, cell, code):
    log, warnings = read(f"flow;level\n1,5;2\n3;{cell}\n5;-9990\n", missing=["other", code])
    assert_array_equal(log.u.join(log.y), [[1.5, 2], [3, np.nan], [5, -9990]])
    assert "'level' has no value on line 3" in warnings


def test_a_time_is_never_a_code(read):
    log, _ = read("time (s),flow,level\n9998,1,2\n9999,3,9999\n10000,5,6\n", missing=["9999"])
    assert_array_equal(log.origin["time"], [0, 1, 2])
    assert_array_equal(log.y["level"], [2, np.nan, 6])


def test_a_first_row_of_codes_is_no_row_of_units(read):
    log, _ = read("flow,level\nBad,Bad\n1,2\n", missing=["bad"])
    assert_array_equal(log.y["level"], [np.nan, 2])


def test_a_column_of_codes_has_no_values(read):
    with pytest.raises(CommandError, match="'level' has no values"):
        read("flow,level\n1,-999\n2,-999\n", missing=["-999"])


@pytest.mark.parametrize(("others", "doubted"), [((20, 30), True), ((-900, 500), False)])
def test_an_unnamed_code_is_a_number_and_is_doubted_if_it_stands_apart(read, others, doubted):
    log, warnings = read("flow,level\n1,{}\n2,-999\n3,{}\n".format(*others))
    assert log.y["level"][1] == -999
    assert ("give --missing -999" in warnings) == doubted


def test_both_commands_take_codes_that_look_like_flags(nsvb, plant):
    holed, coded = plant.copy(), plant.astype(object)
    holed.loc[[60, 120], "level (m)"] = np.nan
    coded.loc[[60, 120], "level (m)"] = [-999, "---"]
    results, linear = [], ["--y-lags", 1, "--u-lags", 1, "--degree", 1, "--holdout", 0]
    for table, flags in [(holed, []), (coded, ["--missing", "-999", "---"])]:
        table.to_csv("log.csv", index=False)
        signals = "--inputs", "flow", "drain", "--outputs", "level"
        fit = nsvb("fit", "log.csv", *flags, *signals, *linear, "--out", "model.json")
        results.append((fit, nsvb("simulate", "model.json", "log.csv", *flags)))
    assert results[0] == results[1]
    assert pd.read_csv(io.StringIO(results[1][1].out))["level (m) measured"].isna().sum() == 2
