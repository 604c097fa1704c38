"""Every format gives the clean file's numbers, and none unpacks past the limits."""

import bz2
import datetime
import gzip
import lzma
import struct
import subprocess
import sys
import zlib

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from nsvb_cli._errors import CommandError
from nsvb_cli._reader.formats import quick
from tests.nsvb_cli import files
from tests.nsvb_cli.files import CELLS, CSV, DATES, FLOW, LEVEL, LOG, VALUES

rewrites_its_file = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
SIGNALS, TIME = LOG[["flow", "level"]], LOG["time (s)"].to_numpy()
VECTORS = {"t": TIME, "flow": FLOW, "level": LEVEL}
DAYS = [CELLS[0], *([(86_200 + t) / 86_400, *row] for t, *row in CELLS[1:])]
LONG_DAY = [CELLS[0], *([datetime.timedelta(days=t), *row] for t, *row in DAYS[1:])]
HALVES = LOG[:100].to_csv(index=False), LOG[100:].to_csv(index=False)


def excel_times():
    """As cells of the format hh:mm:ss, which passes 24:00 unseen."""
    book = openpyxl.Workbook()
    for row in DAYS:
        book.active.append(row)
        book.active.cell(book.active.max_row, 1).number_format = "hh:mm:ss"
    return files.written(book.save)


NAMED = {
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zip": files.zipped({"a/": "", "a/log.csv": CSV, "__MACOSX/._log.csv": "\0\5", "README": "hi"}),
    "a workbook in a zip": files.zipped({"log.xlsx": files.workbook(data=CELLS)}),
    "xlsx past midnight": excel_times(),
    "xlsx with durations": files.workbook(data=LONG_DAY),
    "xls": files.xls([["Rig 4"], *CELLS]),
    "xls past midnight": files.xls(DAYS, "hh:mm:ss"),
    "xls with dates": files.xls(
        [CELLS[0], *([45_000 + t, *r] for t, *r in DAYS[1:])], "D-M-YY h:mm"
    ),
    "ods": files.ods(CELLS, after=files.repeated_ods_cell(1_000_000, 1024)),
    "ods past midnight": files.ods(
        [CELLS[0], *([datetime.timedelta(seconds=86_200 + t), *r] for t, *r in CELLS[1:])]
    ),
    "parquet": files.written(LOG.to_parquet),
    "parquet with dates": files.written(SIGNALS.set_axis(DATES).to_parquet),
    "parquet with a zone": files.written(SIGNALS.set_axis(DATES.tz_localize("CET")).to_parquet),
    "parquet with durations": files.written(SIGNALS.set_axis(DATES - DATES[0]).to_parquet),
    "parquet with a range": files.written(
        SIGNALS.set_axis(pd.RangeIndex(0, 480, 2, name="t")).to_parquet
    ),
    "parquet with seconds": files.written(SIGNALS.set_axis(TIME).to_parquet),
    "mat rows": files.matlab(VECTORS | {"note": "text", "cells": np.array([1, "a"], object)}),
    "mat columns": files.matlab(VECTORS, oned_as="column", do_compression=True),
    "mat 4": files.matlab(VECTORS, format="4"),
    "mat struct": files.matlab({"data": VECTORS}),
    "mat with Ts": files.matlab({"flow": FLOW, "level": LEVEL, "Ts": 2, "gains": [1, 2]}),
    "mat 7.3": files.matlab_73(VECTORS),
    "mat 7.3 struct with fs": files.matlab_73({"s/flow": FLOW, "s/level": LEVEL, "fs": 0.5}),
    "lvm": files.lvm(),
    "lvm with times": files.lvm(times=True, decimal=","),
    "lvm in segments": files.lvm(segments=3, separator=","),
    "R": LOG.set_axis(LOG.index + 1).to_csv(sep=" ", index_label=False, quoting=2),
    "R with tabs": LOG.set_axis([f"r{k}" for k in LOG.index]).to_csv(sep="\t", index_label=False),
    "R's write.csv": LOG.to_csv(quoting=2),
    "names behind %": "% by MATLAB\n% " + CSV + "% the end\n",
    "names against %": "%" + CSV,
    "names on each page": "".join(HALVES),
    "files joined with their marks": "\ufeff" + "\ufeff".join(HALVES),
    "units in the cells": LOG.assign(
        **{"time (s)": [f"{t:g} sec" for t in TIME], "flow": [f"{u}%" for u in FLOW]}
    ).to_csv(index=False),
}
BARE = LOG.to_csv(index=False, header=False)
NAMELESS = {
    "commas": BARE,
    "spaces": BARE.replace(",", "  "),
    "decimal commas": BARE.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": BARE.replace(",", " ").replace(".", ","),
    "a title": "Rig 4 test\n\n" + BARE,
    "a first line cut short": "3.5\n" + BARE,
    "dates and a label": SIGNALS.assign(run="A").set_axis(DATES).to_csv(header=False),
    "xlsx": files.workbook(data=CELLS[1:]),
    "mat": files.matlab({"result": LOG.to_numpy()}),
    "mat, lying": files.matlab({"result": LOG.to_numpy().T}),
    "mat 7.3": files.matlab_73({"result": LOG.to_numpy()}),
    "names after all": CSV,
}


def assert_clean(log):
    assert_array_equal(log.u.join(log.y), VALUES)
    assert log.sample_time == 2
    assert_allclose(log.origin["time"], TIME, atol=1e-3)
    assert not log.origin["run"].any()


@pytest.mark.parametrize("form", NAMED)
def test_a_format_gives_the_clean_log(read, form):
    assert_clean(read(NAMED[form])[0])


@pytest.mark.parametrize("form", NAMELESS)
def test_columns_go_by_their_numbers(read, form):
    assert_clean(read(NAMELESS[form], inputs=["2"], outputs=["3"])[0])


def test_a_first_row_of_numbers_is_names_only_where_it_must_be(read):
    log, _ = read("0,3,2\n1,5,6\n2,7,8\n", inputs=["2"], outputs=["3"])
    assert log.u.join(log.y).to_dict("list") == {"column 2": [3, 5, 7], "column 3": [2, 6, 8]}
    for names, wanted in [("0,1,2", ("1", "2")), ("time,101,102", ("101", "102"))]:
        log, _ = read(f"{names}\n{BARE}", inputs=wanted[:1], outputs=wanted[1:])
        assert_array_equal(log.u.join(log.y), VALUES)


def test_a_rising_first_column_is_the_time_unless_a_flag_says_otherwise(read):
    signals = {"inputs": ["2"], "outputs": ["3"]}
    assert "'column 1' was taken for the time" in read(BARE, **signals)[1]
    assert read(BARE, **signals, time="none")[0].sample_time is None
    log, warnings = read(BARE, **signals, sample_time=0.1)
    assert (len(log), log.sample_time) == (240, 0.1)
    assert 'give --time "column 1"' in warnings
    assert read(BARE, **signals, time="1 (ms)")[0].sample_time == 0.002


@pytest.mark.parametrize("words", ["False True", "OFF on", "no YES", "closed Open", "F T", "0 On"])
def test_a_switch_is_0_or_1(read, words):
    switch = np.array(words.split())[(FLOW > 5).astype(int)]
    for header in (True, False):
        text = LOG.assign(flow=switch).to_csv(index=False, header=header)
        assert_array_equal(read(text, inputs=["2"], outputs=["3"])[0].u.squeeze(), FLOW > 5)


def test_a_restart_of_the_logger_begins_a_new_run(read):
    again = LOG[100:].assign(**{"time (s)": TIME[:140]}).to_csv(index=False)
    text = f"Started 9:00\n{HALVES[0]}200,1\nStarted 9:30\n{again}"
    for options in ({}, {"time": "none"}):
        log, warnings = read(text, **options)
        assert_array_equal(log.u.join(log.y), VALUES)
        assert_array_equal(log.origin["run"], LOG.index >= 100)
        assert "the names come again on line 105" in warnings


def test_decimal_commas_between_commas_do_not_pass_for_whole_numbers(read):
    text = "time,flow,level,note\n0,1773,-20,027\n1,1773,-20,5\n"
    with pytest.raises(CommandError, match=r"""line 2: '-20,027' may be one.*--decimal "\."$"""):
        read(text)
    assert list(read(text, decimal=".")[0].y["level"]) == [-20, -20]
    with pytest.raises(CommandError, match="4 cells stand under 3 names"):
        read("time,flow,level\n1,3,20,5\n2,3,20,7\n")
    padded = "".join(f"{k},7,{500 + k:04}\n" for k in range(9))
    assert list(read("time,flow,level\n" + padded)[0].y["level"]) == [*range(500, 509)]


def test_a_zip_of_several_logs_needs_one_named(read):
    archive = files.zipped({"a.csv": HALVES[0], "b/b.csv": CSV})
    with pytest.raises(CommandError, match=r"Several .* 'a.csv', 'b/b.csv'. Name one with --sheet"):
        read(archive)
    assert_clean(read(archive, sheet="b.csv")[0])


def test_vectors_of_unequal_length_are_named(read):
    with pytest.raises(CommandError, match="differ in length: 'flow' 240, 'level' 239"):
        read(files.matlab({"flow": FLOW, "level": LEVEL[1:]}))


@pytest.mark.parametrize(
    ("form", "library"),
    [("parquet", "pyarrow"), ("mat 7.3", "h5py"), ("xls", "xlrd"), ("ods", "python_calamine")],
)
def test_a_missing_library_gets_one_line(read, monkeypatch, form, library):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(CommandError, match=rf"^[^\n]*needs {library}.*nsvb-mpc\[logs\]\"$"):
        read(NAMED[form])


@pytest.mark.parametrize("form", ["gzip", "zip", "xls", "ods", "parquet", "mat columns", "mat 7.3"])
def test_a_file_cut_short_is_called_damaged(read, form):
    with pytest.raises(CommandError, match="log0 is damaged"):
        read(NAMED[form][: len(NAMED[form]) // 2])


def bombs():
    """Each is small, and holds gigabytes."""
    megabytes = zlib.compressobj()
    zeros = megabytes.compress(bytes(2**24)) + megabytes.flush(zlib.Z_FULL_FLUSH)
    more = megabytes.compress(bytes(2**24)) + megabytes.flush(zlib.Z_FULL_FLUSH)
    stream = zeros + 300 * more
    yield "gz", gzip.compress(b"1,2\n" * 2**22) * 300
    yield "mat", files.matlab({})[:128] + struct.pack("<II", 15, len(stream)) + stream
    yield "h5", files.matlab_73({"flow": (10**10, 1), "level": (10**10, 1)})
    one = 'office:value-type="float" office:value="1"'
    yield "ods", files.ods(CELLS, after=files.repeated_ods_cell(10**6, 10**4, one))
    constant = pd.DataFrame(np.zeros((6_000_000, 2), bool), columns=["flow", "level"])
    yield "parquet", files.written(constant.to_parquet)
    yield (
        "csv",
        b"time,tag,value\n0,flow,1\n"
        + b"".join(
            b"%d,level,%d\n" % (t, k) for k, t in enumerate(np.cumsum([1] * 50 + [10**8] * 20))
        ),
    )
    yield "json", b"[" + b"[]," * 30_000_000 + b"[]]"


CAPPED = """
import resource, sys
from pathlib import Path
from nsvb_cli import read_log
from nsvb_sklearn import load
import h5py, pyarrow.parquet, python_calamine
used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**30, used + 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for path in sys.argv[1:]:
    try:
        load(path) if path.endswith("json") else read_log(path, "flow", "level")
    except ValueError as error:
        print(error)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the caps are those of Linux")
def test_what_unpacks_past_a_limit_is_refused_under_a_cap_on_memory_and_time(tmp_path):
    paths = []
    for suffix, content in bombs():
        paths.append(tmp_path / f"bomb.{suffix}")
        paths[-1].write_bytes(content)
    command = [sys.executable, "-W", "ignore", "-c", CAPPED, *paths]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    lines = done.stdout.splitlines()
    assert len(lines) == len(paths), done.stderr
    for path, line in zip(paths, lines, strict=True):
        assert path.name in line
        assert "more than the limit" in line or "over 2,000,000 brackets" in line


@settings(rewrites_its_file, max_examples=60)
@given(
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), (" ", ".")]),
    st.integers(205, 240),
    st.integers(0, 20),
    st.sampled_from(
        ["", "\n", "\n\n", ",", ";", '"', "NaN", "x", "# c\n", " ", "1e3", ",,\n", "9" * 17]
    ),
    st.integers(0, 8),
)
def test_the_quick_way_agrees_with_the_careful_one(read, marks, line, place, junk, lost):
    lines = CSV.replace(" (s)", "").translate(str.maketrans(",.", "".join(marks))).splitlines(True)
    lines[line] = lines[line][:place] + junk + lines[line][place + lost :]

    def outcome():
        try:
            log, warnings = read("".join(lines), time="none")
        except CommandError as error:
            return str(error)
        return log.u.join(log.y).to_csv(), list(log.origin["line"]), warnings

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(quick, "columns", lambda *_: None)
        careful = outcome()
    assert outcome() == careful


@pytest.mark.parametrize("form", ["gzip", "R", "R's write.csv", "names against %"])
def test_ordinary_text_takes_the_quick_way(read, monkeypatch, form):
    monkeypatch.setattr("nsvb_cli._reader.formats.grid.Body.columns", None)
    assert_clean(read(NAMED[form])[0])
