"""Formats that are known and not read, each with the way to convert it."""

import re
from collections.abc import Sequence

from nsvb_cli._errors import CommandError
from nsvb_cli._reader.formats.source import Source
from nsvb_cli._reader.options import ReadOptions
from nsvb_cli._reader.table import LogTable

_CAN = "Decode it with its DBC file, as CANape or cantools does, and save it as MDF or CSV."
_ROS = "Export its topics as CSV, as PlotJuggler does."
_UNPACK = "Unpack it, or pack the log as zip or gzip."

_BY_START = {
    rb"LOGG.\0\0\0": ("a Vector BLF log of bus frames", _CAN),
    rb"date [^\n]*\nbase (hex|dec) ": ("a Vector ASC log of bus frames", _CAN),
    rb";\$FILEVERSION=": ("a PEAK trace of bus frames", _CAN),
    rb"\(\d+\.\d+\) \w+ [0-9A-F]+#": ("a candump log of bus frames", _CAN),
    rb"#ROSBAG V": ("a ROS bag", _ROS),
    rb"\x89MCAP": ("an MCAP recording", _ROS),
    rb"ULog\x01\x12\x35": ("a PX4 ULog", "Convert it with pyulog's ulog2csv."),
    rb"\xa3\x95\x80\x80": ("an ArduPilot log", "Convert it with mavlogdump.py --format csv."),
    rb"SQLite format 3\0": ("an SQLite database", "Export a table with sqlite3 -header -csv."),
    rb"ARROW1\0\0|FEA1\0": ("an Arrow file", "Convert it with pandas' read_feather and to_csv."),
    rb"CDF[\x01\x02\x05]": ("a NetCDF file", "Convert it with xarray's to_dataframe and to_csv."),
    rb"\x93NUMPY": ("a NumPy array", "Convert it with numpy.load and numpy.savetxt."),
    rb"\x80[\x04\x05]\x95": ("a Python pickle", "If you trust it, load it and write a CSV."),
    rb"(RD[AX][23]\n)?X\n\0": ("R's own data file", "Make a CSV with R's write.csv."),
    rb"RIFF....WAVE": ("a WAV file", "Convert it with scipy.io.wavfile.read and numpy.savetxt."),
    rb"TDSh.\0": ("the index of a TDMS file", "Give the .tdms file beside it."),
    rb".{0,200}<usi:tdm": ("the header of an NI TDM file", "Save it as TDMS in DIAdem or LabVIEW."),
    rb"\|CF,\d": ("an imc FAMOS file", "Export it as MDF or CSV in FAMOS."),
    rb"MULTI_STREAM_FILE": ("a Dewesoft file", "Export it as MDF or CSV in DewesoftX."),
    rb"%PDF-": ("a PDF document", "Export the data as CSV from the program that printed it."),
    rb"7z\xbc\xaf\x27\x1c": ("a 7z archive", _UNPACK),
    rb"Rar!\x1a\x07": ("a RAR archive", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("compressed with Zstandard", _UNPACK),
    rb".{257}ustar[\0 ]": ("a tar archive", _UNPACK),
    rb"version https://git-lfs": ("a pointer of Git LFS", "Get the log itself with git lfs pull."),
    rb"(?i:(\xef\xbb\xbf)?\s*<(\?xml|!doctype html|html))": (
        "XML or HTML",
        "Open it in a spreadsheet and save it as xlsx or CSV.",
    ),
}
_NUMPY = "a NumPy archive", "Convert it with numpy.load and scipy.io.savemat."
_OFFICE = "a document of Office or Simulink, and no workbook", "Export it as xlsx, MAT or CSV."
_JSON = "one JSON document", "Write one object on each line, as jq -c '.[]' does for a list."


def recognises(source: Source) -> bool:
    return _find(source) is not None


def read(source: Source, wanted: Sequence[str], options: ReadOptions) -> LogTable:
    kind, way = _find(source) or _JSON
    raise CommandError(f"{source.place} is {kind}, which nsvb does not read. {way}")


def _find(source: Source) -> tuple[str, str] | None:
    for mark, found in _BY_START.items():
        if re.match(mark, source.start, re.DOTALL):
            return found
    if source.zipped and all(name.endswith(".npy") for name in source.zipped):
        return _NUMPY
    if "[Content_Types].xml" in source.zipped:
        return _OFFICE
    opens = re.match(rb'(\xef\xbb\xbf)?\s*(\[\s*[\[{]|\{\s*")', source.start)
    return _JSON if opens and source.content[-100:].rstrip().endswith((b"]", b"}")) else None
