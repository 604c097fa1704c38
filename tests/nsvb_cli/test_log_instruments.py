"""What LabVIEW, vehicles' loggers, oscilloscopes, MATLAB, R and Excel write."""

import gzip
import io
import struct
import sys
import zipfile
from datetime import datetime, timedelta

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from nsvb_cli._errors import CommandError
from nsvb_cli._reader import limits
from tests.nsvb_cli import files, instruments
from tests.nsvb_cli.files import CELLS, CSV, FLOW, LEVEL, LOG, VALUES
from tests.nsvb_cli.test_log_formats import BARE, TIME, assert_clean

SIGNALS = {"flow": FLOW, "level": LEVEL}
COLUMNS = [("X_Value", []), *SIGNALS.items()]


def mdf(**saving):
    return instruments.mdf(
        ("rig", TIME, SIGNALS), ("other", TIME[:9], {"Status": FLOW[:9]}), **saving
    )


def tdms(**properties):
    return instruments.tdms(*(("rig", *pair, properties) for pair in SIGNALS.items()))


def unfinished_mdf():
    """As a logger leaves it that lost its power: the counts of records are still to be updated."""
    content = mdf()
    return b"UnFinMF " + content[8:60] + b"\1\0" + content[62:]


def strict_workbook():
    with zipfile.ZipFile(io.BytesIO(files.workbook(data=CELLS))) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    for kind, rest in [(b"spreadsheetml", b"main"), (b"officeDocument", b"relationships")]:
        usual = b"schemas.openxmlformats.org/%s/2006/%s" % (kind, rest)
        strict = b"purl.oclc.org/ooxml/%s/%s" % (kind, rest)
        members = {name: content.replace(usual, strict) for name, content in members.items()}
    return files.zipped(members)


def parquet(encoding):
    table = pa.Table.from_pandas(LOG.assign(note="x", shape=b"\xff\xfe"))
    settings = {"use_dictionary": False, "column_encoding": {"note": encoding}}
    return files.written(lambda file: pq.write_table(table, file, **settings))


def one_sample_each(tags):
    rows = ((tags(t), [COLUMNS[0], ("flow", [u]), ("level", [y])]) for t, u, y in CELLS[1:])
    return instruments.lvm(*rows)


def r_table(labels):
    rows = (f"{label} {t} {u} {y}\n" for label, (t, u, y) in zip(labels, CELLS[1:], strict=True))
    return '"time (s)" "flow" "level"\n' + "".join(rows)


def structs_73(fields):
    """An array of structs, beside a sparse matrix and a cell array."""

    def write(file):
        with h5py.File(file, "w", userblock_size=512) as book:
            for name, values in fields.items():
                items = (
                    book.create_dataset(f"#refs#/{name}{k}", data=np.atleast_2d(value))
                    for k, value in enumerate(values)
                )
                references = [[item.ref] for item in items]
                book.create_dataset(f"log/{name}", data=references, dtype=h5py.ref_dtype)
            book.create_dataset("cells", data=references, dtype=h5py.ref_dtype)
            book["cells"].attrs["MATLAB_class"] = np.bytes_("cell")
            book["sparse/ir"] = book["sparse/data"] = np.arange(240)
            book["sparse"].attrs["MATLAB_sparse"] = 240

    return files.written(write)


FORMS = {
    "mdf 4": mdf,
    "mdf 4, compressed": lambda: mdf(compression=2),
    "mdf 4, unfinished": unfinished_mdf,
    "mdf 3": lambda: mdf(version="3.30"),
    "mdf in gzip": lambda: gzip.compress(mdf()),
    "tdms": lambda: tdms(wf_increment=2.0),
    "tdms in ms": lambda: tdms(wf_increment=2000.0, wf_xunit_string="ms"),
    "tdms with a time": lambda: instruments.tdms(
        *(("rig", name, LOG[name].to_numpy(), {"wf_increment": 0.1}) for name in LOG)
    ),
    "lvm 1 with commas": lambda: instruments.lvm(({"Delta_X": [2.0]}, COLUMNS), version=1).replace(
        ".", ","
    ),
    "lvm with a sample in each segment": lambda: one_sample_each(
        lambda t: {"X0": [t], "Delta_X": [1]}
    ),
    "lvm whose segments have only dates": lambda: one_sample_each(
        lambda t: {"Time": [f"10:{t // 60:.0f}:{t % 60}"] * 2, "X0": [0], "Delta_X": [1]}
    ),
    "xlsb": lambda: instruments.xlsb(CELLS),
    "strict xlsx": strict_workbook,
    "parquet with delta text": lambda: parquet("DELTA_BYTE_ARRAY"),
    "parquet with delta lengths": lambda: parquet("DELTA_LENGTH_BYTE_ARRAY"),
    "mat structs of numbers": lambda: files.matlab(
        {"log": LOG.set_axis(["t", "flow", "level"], axis=1).to_records(index=False)}
    ),
    "R, counted from 0": lambda: r_table(range(240)),
    "R, sorted": lambda: r_table(range(240, 0, -1)),
    "a first column in seconds": lambda: "Source,flow,level\nSecond,Volt,Volt\n" + BARE,
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_log(read, form):
    assert_clean(read(FORMS[form]())[0])


@pytest.mark.parametrize("wanted", [("1", "2"), ("2", "3")])
def test_an_oscilloscope_numbers_its_channels(read, wanted):
    content = "x-axis,1,2\nsecond,Volt,Volt\n" + BARE
    log, _ = read(content, inputs=wanted[:1], outputs=wanted[1:])
    assert_clean(log)
    assert [*log.u, *log.y] == ["1 (Volt)", "2 (Volt)"]


@pytest.mark.parametrize(
    "top",
    [
        "t, Heater 2, Level 3\n",
        "Rig 2 test 3\nt,Heater 2,Level 3\n",
        "Pump,2\nt,Heater 2,Level 3\n",
    ],
)
def test_a_number_in_a_name_or_title_is_no_column(read, top):
    log, _ = read(top + BARE, inputs=["2"], outputs=["3"])
    assert_clean(log)
    assert [*log.u, *log.y] == ["Heater 2", "Level 3"]


def test_matlab_73_gives_arrays_of_structs_and_no_index_of_a_sparse_matrix(read):
    log, _ = read(structs_73({"flow": FLOW[:12], "level": LEVEL[:12]}))
    assert_array_equal(log.u.join(log.y), VALUES[:12])
    content = structs_73({"values": [FLOW, LEVEL]})
    log, _ = read(content, inputs=["values1"], outputs=["values2"])
    assert_array_equal(log.u.join(log.y), VALUES)
    with pytest.raises(CommandError, match=r"Its columns are 'values1', 'values2'\. "):
        read(content)


def test_the_sizes_in_simulinks_structure_with_time_are_no_signals(read):
    signals = np.array([(FLOW, 1), (LEVEL, 1)], [("values", object), ("dimensions", object)])
    content = files.matlab({"scope": {"time": TIME, "signals": signals}})
    assert_clean(read(content, inputs=["values1"], outputs=["values2"])[0])
    with pytest.raises(CommandError, match=r"are 'time', 'values1', 'values2'\. "):
        read(content)


def test_channels_have_their_units_and_a_name_that_repeats_has_its_group(read):
    flow = {"samples": FLOW, "unit": "l/min"}
    content = instruments.mdf(
        ("left", TIME, {"flow": flow, "level": -LEVEL}), ("right", TIME, {"level": LEVEL})
    )
    log, _ = read(content, inputs=["left/flow"], outputs=["right/level"])
    assert_clean(log)
    assert list(log.u) == ["flow (l/min)"]
    with pytest.raises(CommandError, match=r"could be 'left/level' .* and 'right/level'"):
        read(content)
    assert_array_equal(read(content, sheet="left")[0].y["level"], -LEVEL)
    with pytest.raises(CommandError, match=r"no group 'top'. It has \['left', 'right'\]"):
        read(content, sheet="top")
    assert list(read(tdms(unit_string="V"))[0].y) == ["level (V)"]


def test_mdf_gives_physical_values_and_the_numbers_of_named_states(read, monkeypatch):
    monkeypatch.setattr("nsvb_cli._reader.formats.mdf._FRAGMENT", 1000)
    raw, invalid = (np.arange(240) % 200).astype(np.uint8), np.arange(240) == 230
    states = {"val_0": 0, "text_0": b"off", "val_1": 1, "text_1": b"on"}
    scale = {"a": 0.5, "b": -40}
    channels = {
        "flow": {"samples": raw % 2, "conversion": states},
        "level": {"samples": raw, "conversion": scale, "invalidation_bits": invalid},
        "coded": {
            "samples": raw,
            "conversion": {"val_0": 7, "text_0": b"fault", "default_addr": scale},
        },
    }
    log, _ = read(instruments.mdf(("rig", TIME, channels)), outputs=["level", "coded"])
    assert_array_equal(log.u["flow"], raw % 2)
    assert_array_equal(log.y["level"], np.where(invalid, np.nan, raw / 2 - 40))
    assert_array_equal(log.y["coded"], np.where(raw == 7, np.nan, raw / 2 - 40))


def test_a_waveform_with_no_timing_says_so_and_can_be_given_one(read):
    assert "states a sample time of 1 s" in read(tdms(wf_increment=1.0))[1]
    assert_clean(read(tdms(wf_increment=1.0), time="none", sample_time=2)[0])


def test_a_cut_tdms_file_gives_what_it_has_and_a_cut_mdf_file_is_refused(read, capfd):
    log, warnings = read(tdms(wf_increment=2.0)[:-80])
    assert_array_equal(log.u.join(log.y), VALUES[:230])
    assert "may be cut short" in warnings
    with pytest.raises(CommandError, match="log0 is damaged"):
        read(mdf()[:3000])
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("old", "new"), [("/", "\\"), ("xl/styles.xml", "styles.xml")])
def test_a_workbook_with_unusual_paths_keeps_its_dates(read, old, new):
    times = [datetime(2024, 5, 17) + timedelta(seconds=2 * k) for k in range(len(FLOW))]
    cells = [["when", "flow", "level"], *map(list, zip(times, FLOW, LEVEL, strict=True))]
    with zipfile.ZipFile(io.BytesIO(files.workbook(data=cells))) as archive:
        members = {name.replace(old, new): archive.read(name) for name in archive.namelist()}
    log, said = read(files.zipped(members))
    assert (log.sample_time, said) == (2, "")
    assert_array_equal(log.y["level"], LEVEL)


def test_a_locked_spreadsheet_is_not_called_damaged(read):
    manifest = b"<manifest:file-entry><manifest:encryption-data/></manifest:file-entry>"
    members = {"mimetype": b"", "content.xml": b"\x93", "META-INF/manifest.xml": manifest}
    with pytest.raises(CommandError, match="locked with a password"):
        read(files.zipped(members))


@pytest.mark.parametrize(("compression", "method"), [(1, 0), (2, 1), (3, 2), (5, 4)])
def test_a_compressed_mdf_block_is_measured_before_it_is_unpacked(read, compression, method):
    content = instruments.mdf(("rig", TIME, SIGNALS), version="4.30", compression=compression)
    block = content.index(b"##DZ")
    assert content[block + 26] == method
    assert_array_equal(read(content)[0].y["level"], LEVEL)

    def stating(length):
        return content[: block + 32] + struct.pack("<Q", length) + content[block + 40 :]

    with pytest.raises(CommandError, match=r"One block of .* more than the limit of 500 MB"):
        read(stating(10**10))
    with pytest.raises(CommandError, match=f"byte {block:,} unpacks to more than it states"):
        read(stating(48))


def test_an_unsorted_mdf_group_is_measured_before_the_file_is_opened(read, monkeypatch):
    content = bytearray(instruments.mdf(("rig", TIME, SIGNALS), compression=1))
    content[content.index(b"##DG") + 56] = 1  # its records now begin with their group's number
    struct.pack_into("<Q", content, content.index(b"##DZ") + 32, 48)
    monkeypatch.setattr("asammdf.MDF", None)
    with pytest.raises(CommandError, match="unpacks to more than it states"):
        read(bytes(content))


@pytest.mark.parametrize("form", ["mdf", "tdms", "mat 7.3", "parquet"])
def test_a_file_past_the_limit_gives_the_channels_that_are_asked_for(read, monkeypatch, form):
    spare = np.random.default_rng(0).random((20, 240))
    signals = SIGNALS | {f"spare{k}": own for k, own in enumerate(spare)}
    content = {
        "mdf": lambda: instruments.mdf(("rig", TIME, signals)),
        "tdms": lambda: instruments.tdms(
            *(("a", *pair, {"wf_increment": 2.0}) for pair in signals.items())
        ),
        "mat 7.3": lambda: files.matlab_73(signals | {"t": TIME, "long": np.arange(2000.0)}),
        "parquet": lambda: files.written(LOG.assign(**signals).to_parquet),
    }[form]()
    monkeypatch.setattr(limits, "MAX_BYTES", len(content) // 3)
    monkeypatch.setattr(limits, "MAX_CELLS", 3 * 240)
    assert_clean(read(content)[0])
    with pytest.raises(CommandError, match="more than the limit"):
        read(content, outputs=["level", "spare0"])


def test_a_far_cell_of_a_binary_workbook_is_refused_before_room_is_made(read):
    with pytest.raises(CommandError, match="more than the limit"):
        read(instruments.xlsb(CELLS, last_row=1_000_000))


@pytest.mark.parametrize(("form", "library"), [("mdf 4", "asammdf"), ("tdms", "nptdms")])
def test_a_missing_library_is_named(read, monkeypatch, form, library):
    content = FORMS[form]()
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(CommandError, match=rf"needs {library}.*nsvb-mpc\[logs\]"):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"LOGG\x90\0\0\0" + bytes(200), "Vector BLF.*DBC"),
        ("date Fri May 17 10:00\nbase hex  timestamps absolute\n0.1 1 64 Rx d 1 00", "Vector ASC"),
        (b"SQLite format 3\0" + bytes(200), "SQLite.*sqlite3 -header -csv"),
        (files.written(LOG.to_feather), "Arrow.*read_feather"),
        (files.written(LOG.to_pickle), "pickle"),
        (files.written(lambda file: np.savez(file, **SIGNALS)), "NumPy archive.*savemat"),
        (gzip.compress(b"X\n\0\0\0\3" + bytes(50)), "R's write.csv"),
        (LOG.to_json(orient="records", indent=1), "one JSON document.*each line"),
        (LOG.to_json(), "one JSON document"),
        (b"TDSh\x0e\0\0\0" + bytes(50), "index of a TDMS file"),
        (files.zipped({"[Content_Types].xml": "<Types/>", "a.csv": CSV}), "no workbook"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_known_format_is_named_with_the_way_to_convert_it(read, content, message):
    with pytest.raises(CommandError, match=f"log0 is .*{message}"):
        read(content)


def test_labview_that_begins_anew_gives_two_runs(read):
    log, warnings = read(
        instruments.lvm(*[({"Delta_X": [2]}, COLUMNS)] * 2).replace("5.12", "5.13", 1)
    )
    assert "the time begins anew on line" in warnings
    assert_allclose(log.origin["time"][:240], TIME)


SHORT_LVM = instruments.lvm(
    *(
        (
            {"Samples": [2, 1], "Time": ["10:00:00"] * 2, "X0": [start] * 2, "Delta_X": [1, 2]},
            [("X_Value", []), ("flow", [1, 2, 3, 4]), ("level", [5, "", 6])],
        )
        for start in (0, 4)
    )
)


@settings(
    suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=100, deadline=5000
)
@given(
    st.integers(20, len(SHORT_LVM)),
    st.integers(0, 12),
    st.sampled_from(["", "\t", "\n", "-", "0", "9" * 14, "e99", "nan", "X_Value\t", ",", "\0"]),
)
def test_a_damaged_labview_file_is_read_or_refused_by_name(read, position, lost, junk):
    try:
        log, _ = read(SHORT_LVM[:position] + junk + SHORT_LVM[position + lost :])
        outcome = log.spans()[0].file
    except CommandError as error:
        outcome = str(error)
    assert "log0" in outcome
