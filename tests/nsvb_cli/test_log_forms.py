"""Files in many forms give the same numbers, or a message with the cause and the line."""

import datetime

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from nsvb_cli._errors import CommandError
from nsvb_cli._reader import limits
from tests.nsvb_cli.files import workbook

HEADER = "Time (s),Flow (l/min),Level (°C)\n"
BODY = "0,1.5,-20.25\n0.5,2,1021.5\n1,2.125,22\n"
CLEAN = HEADER + BODY
VALUES = [[1.5, -20.25], [2, 1021.5], [2.125, 22]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
rewrites_its_file = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


CELLS = [["Time (s)", "Flow", "Level"], *([k / 2, *row] for k, row in enumerate(VALUES))]
SILENT_FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " "),
    "aligned": "Run time (s)  Flow  Wet end  Level\n 0 1.5 0 -20.25\n.5 2 0 1021.5\n1 2.125 0 22",
    "decimal commas": GERMAN,
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "thousands": GERMAN.replace("1021", "1.021"),
    "thousands by spaces": GERMAN.replace("1021", "1\u00a0021"),
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "full-width digits": CLEAN.replace("1.5", "\uff11\uff0e\uff15"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "titles": 'sep=,\n"Rig" 4, flow and level\nRate,2\nChannel,Flow\n\n' + CLEAN,
    "names as a comment": "# made by a script\n# " + CLEAN.replace(",", " "),
    "blank rows": CLEAN.replace("\n", "\n\n  \n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators below the names": HEADER + BODY.replace("\n", ",\n"),
    "padding": CLEAN.replace(",", " , "),
    "capitals": CLEAN.upper(),
    "a note of two lines": HEADER[:-1] + ",Note\n" + BODY.replace("\n", ',"on,\noff"\n'),
    "xlsx": workbook(notes=[["Rig", 4]], data=[["Title"], [], *([None, *row] for row in CELLS)]),
} | {name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")}
REPORTED_FORMS = {
    "read as cp1252": CLEAN.encode("cp1252"),
    "line 2: taken for units: s, l/min, m": "Time,Flow,Level\ns,l/min,m\n" + BODY,
    "line 5, which 'Total' marks as a summary": CLEAN + "Total,5.625,1023.25\n",
    "comment on line 5": CLEAN + "# the end\n",
    "line 5: it has 2 of 3 cells, and was left out": CLEAN + "1.5,2",
    "4 names, but most rows have 3": HEADER[:-1] + ",Comment\n" + BODY,
}


@pytest.mark.parametrize("form", [*SILENT_FORMS, *REPORTED_FORMS])
def test_forms_give_the_same_log(read, form):
    log, warnings = read((SILENT_FORMS | REPORTED_FORMS)[form])
    assert_array_equal(log.u.join(log.y), VALUES)
    assert log.sample_time == 0.5
    assert form in warnings if form in REPORTED_FORMS else not warnings


REFUSALS = {
    "is empty": " \n",
    "names but no rows": HEADER,
    "no row of column names": BODY,
    r"no column 'level'. Its columns are 'Time \(s\)', 'Flow', 'h'": "Time (s);Flow;h\n0;1;2\n",
    r"'level' could be 'Level \(m\)' \(column 2\) and": "flow,Level (m),Level (%)\n1,2,3\n",
    "line 3: 4 cells stand under 3 names": CLEAN.replace("1021.5", "1021,5"),
    "line 3: it has 2 of 3 cells": CLEAN.replace("0.5,2,", "0.5,"),
    "line 3: it has 2 of 3 cells. Write NaN": CLEAN.replace("0.5,2,", "0.5,").replace(",", " "),
    "line 2: a cell does not end": 'flow,level,note\n1,2,"oh\n3,4,\n5,6,\n',
    "line 2: .* is 'ERR'": HEADER + "-0.5,ERR,ERR\n" + BODY,
    "line 3: .*'1021.5', but the decimal mark of this log is ','": GERMAN.replace("21,", "21."),
    "line 2: 'flow' is '1,234', which can be read in two ways": "flow\tlevel\n1,234\t5\n",
    "line 2: 'flow' is '1.234', which can be read in two ways": "flow;level\n1.234;5\n",
    "line 3: 'flow' is '2,125', which can be read in two ways": "flow;level\n1.5;5\n2,125;6\n",
    "line 4: .*overload": CLEAN.replace(",22", ",9.9e37"),
    "'level' has no values": "flow,level\n1,\n2,NaN\n",
    "neither text nor a known format": bytes(range(256)),
    "damaged or is not a zip archive or a workbook": workbook(data=CELLS)[:900],
    "sheet 'data', line 5: 'Level' is 'full'": workbook(data=[*CELLS, [2, 1, "full"]]),
    "sheet 'a' and .*sheet 'b'. Give --sheet": workbook(a=CELLS, b=CELLS),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_faults_are_named(read, message):
    with pytest.raises(CommandError, match=message):
        read(REFUSALS[message])


@pytest.mark.parametrize("cell", ["off", "5 V", "1_0", "inf", "0x1", "TRUE", "<5", "-", "1e", "2²"])
def test_text_is_never_a_number(read, cell):
    with pytest.raises(CommandError, match=f"line 3: 'level' is '{cell}', which is not a number"):
        read(f"flow,level\n1,2\n3,{cell}\n5,6\n")


def test_options_settle_what_a_file_leaves_open(read):
    assert read("flow;level\n1,234;5\n", decimal=",")[0].u.iloc[0, 0] == 1.234
    assert read("flow;level\n1,234;5\n", decimal=".")[0].u.iloc[0, 0] == 1234
    log, _ = read(workbook(a=CELLS[:3], b=CELLS), sheet="b", decimal=",")
    assert_array_equal(log.u.join(log.y), VALUES)
    russian = "Расход,level\n1,2\n".encode("cp1251")
    assert list(read(russian, inputs=["расход"], encoding="cp1251")[0].u) == ["Расход"]
    with pytest.raises(CommandError, match="--encoding"):
        read(russian, inputs=["расход"])


def test_a_workbook_keeps_its_dates(read):
    start = datetime.datetime(2024, 3, 1, 23, 59, 59)
    table = [[start + datetime.timedelta(seconds=time), *row] for time, *row in CELLS[1:]]
    assert read(workbook(data=[["When", "flow", "level"], *table]))[0].sample_time == 0.5


def test_empty_cells_stay_empty_and_are_reported(read):
    log, warnings = read("flow,level\n1,2\n,3\n4,NaN\n5,#DIV/0!\n\n6,7\n")
    assert_array_equal(log.y["level"], [2, 3, np.nan, np.nan, 7])
    assert "'flow' has no value on line 3" in warnings
    assert "'level' has no value on lines 4, 5" in warnings
    assert "no row stands on line 6" in warnings


def test_files_are_runs_and_must_agree_in_units(read):
    log, _ = read(CLEAN, GERMAN.lower())
    assert list(log.y) == ["Level (°C)"]
    assert list(log.origin["run"]) == [0, 0, 0, 1, 1, 1]
    with pytest.raises(CommandError, match=r"log2 has no column 'Level \(°C\)'"):
        read(CLEAN.replace("(°C)", ""), CLEAN, CLEAN.replace("°C", "°F"))


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_LINES"])
def test_a_file_past_a_limit_is_refused(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(CommandError, match="more than the limit"):
        read(CLEAN)


@rewrites_its_file
@given(
    st.lists(st.tuples(*[st.floats(-1e20, 1e20)] * 2), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), (" ", "."), ("  ", ",")]),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_numbers_come_back_to_the_last_bit(read, values, marks, encoding):
    separator, decimal = marks
    table = [("flow", "level"), (0.5, 0.25), *values]
    text = "\n".join(separator.join(str(x).replace(".", decimal) for x in row) for row in table)
    log, _ = read(text.encode(encoding))
    assert_array_equal(log.u.join(log.y), table[1:])


@rewrites_its_file
@given(st.integers(0, len(CLEAN)), st.integers(0, 3), st.text('\n\r\t\0 ,;"#.:-19e', max_size=4))
def test_a_damaged_file_is_read_or_refused_by_name(read, position, lost, junk):
    try:
        outcome = read(CLEAN[:position] + junk + CLEAN[position + lost :])[0].spans()[0].file
    except CommandError as error:
        outcome = str(error)
    assert "log0" in outcome
