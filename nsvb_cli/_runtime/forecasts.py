"""The previews of a run, from a file that someone else renews and from the plant's arrays.

Whatever is missing, malformed or has run out is left out, so that its present value holds.
"""

from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from controllers import NMPCAgent
from nsvb_cli._errors import CommandError, collect_warnings
from nsvb_cli._reader import ReadOptions
from nsvb_cli._reader.options import NONE
from nsvb_cli._runtime.config import ArrayNode, PlantConfig
from nsvb_cli._runtime.link import Reading
from nsvb_cli._runtime.sample import Array, PlantSample
from nsvb_cli._schedules import ScheduleKey, TimeSchedule, read_schedules

MOST_BYTES = 5_000_000  # it is read between a sample and its action
HOLDS = "so the present value holds"
_KEYWORDS = {"": "input", "input_cost": "cost"}

Previews = dict[str, Any]
"""Keywords of ``act``, each with its rows by signal."""


class ForecastFile:
    def __init__(
        self, path: Path, agent: NMPCAgent, options: ReadOptions, sample_time: float
    ) -> None:
        self._path, self._arguments = path, (agent, options, sample_time)
        self._seen: object = None
        self._schedules: dict[ScheduleKey, TimeSchedule] = {}
        self._trouble = ""

    def read(self) -> tuple[dict[ScheduleKey, TimeSchedule], list[str]]:
        """Again only if the file has changed. What the reader assumed is told once."""
        said: list[str] = []
        try:
            facts = self._path.stat()
            if (seen := (facts.st_mtime_ns, facts.st_size, facts.st_ino)) != self._seen:
                self._seen, self._schedules, self._trouble = seen, {}, ""
                if facts.st_size > MOST_BYTES or not self._path.is_file():
                    raise CommandError(f"it is no plain file of at most {MOST_BYTES:,} bytes")
                with collect_warnings(said):
                    self._schedules = read_schedules(self._path, *self._arguments)
        except OSError as error:
            self._seen, self._schedules, self._trouble = None, {}, str(error.strerror)
        except Exception as error:  # whatever a half-written file raises must not end the control
            self._trouble = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        if self._trouble:
            return {}, [f"the forecast {self._path} cannot be read, {HOLDS}: {self._trouble}"]
        return self._schedules, said


class ForecastArray:
    """Its first element begins when it was last written, by our own clock once that is seen."""

    def __init__(self, node: ArrayNode) -> None:
        self._node, self._since = node, 0.0
        self._last: Reading | None = None

    def read(self, reading: Reading, now: float) -> TimeSchedule | None:
        if reading.flaw:
            return None
        if reading[1:] != (self._last and self._last[1:]):
            self._since = now if self._last else min(reading.stamp or now, now)
        self._last, step = reading, self._node.step
        times = self._since + step * np.arange(len(reading.array), dtype=np.float64)
        return TimeSchedule(times, np.array(reading.array), step)


class ForecastFeed:
    """Where the file and an array tell of the same, the array counts."""

    def __init__(
        self, agent: NMPCAgent, plant: PlantConfig, path: Path | None, options: ReadOptions
    ) -> None:
        self._agent, self._sample_time = agent, plant.sample_time
        timezone = options.timezone
        self._file = path and ForecastFile(path, agent, options, plant.sample_time)
        self._zone = ZoneInfo("UTC" if timezone == NONE else timezone) if timezone else None
        self._arrays = {node: ForecastArray(node) for node in plant.forecasts}
        self._start: float | None = None
        if self._file:
            self._first_notes = self._file.read()[1]  # so that the first step does not wait for it

    def previews(self, sample: PlantSample) -> tuple[Previews, list[str]]:
        """And what to warn of."""
        self._start = sample.date if self._start is None else self._start
        schedules, notes = self._file.read() if self._file else ({}, [])
        if self._file:
            notes, self._first_notes = [*dict.fromkeys(self._first_notes + notes)], []
        for node, array in self._arrays.items():
            reading = sample.arrays.get(node.point, Reading(np.nan, flaw="not readable"))
            if schedule := array.read(reading, sample.date):
                schedules = schedules | dict.fromkeys(node.keys, schedule)
            else:
                notes.append(f"the forecast of {node.keys[0]} is {reading.flaw}, {HOLDS}")

        previews: Previews = {}
        for key, schedule in schedules.items():
            rows, fault = self._rows(key, schedule, sample)
            if fault:
                notes.append(f"the forecast of {key} {fault}, {HOLDS}")
            else:
                previews.setdefault(f"{_KEYWORDS.get(key.kind, key.kind)}_preview", {})[
                    key.signal
                ] = rows
        return previews, notes

    def _rows(
        self, key: ScheduleKey, schedule: TimeSchedule, sample: PlantSample
    ) -> tuple[Array, str]:
        """Up to its end, after which the agent holds the last. Or else what is wrong with it."""
        agent = self._agent
        ahead = np.arange(agent.horizon + 1.0) * self._sample_time
        rows = schedule.at(self._clock(schedule, sample.date) + ahead)
        present = self._present(key, sample)
        if present is None:
            return rows, "is of no use to this controller"
        if not len(known := np.flatnonzero(~np.isnan(rows))):
            is_past = self._clock(schedule, sample.date) >= schedule.times[0]
            return rows, "has run out" if is_past else "has not begun"
        present = rows[known[0]] if np.isnan(present) else present  # of a missing reading
        rows = np.where(np.isnan(rows), present, rows)[: known[-1] + 1]
        rows = rows if key.kind == "input_cost" or len(rows) == 1 else rows[1:]
        low, high = (-np.inf, np.inf) if key.kind == "input_cost" else agent.valid[key.signal]
        usual = key.kind.startswith("y_m") & (np.isinf(rows) | (rows == present))
        if not (usual | ((low <= rows) & (rows <= high))).all():
            return rows, f"leaves the range {low:.4g} to {high:.4g}, which `valid` sets"
        return rows, ""

    def _clock(self, schedule: TimeSchedule, date: float) -> float:
        if schedule.origin == "day":
            offset = datetime.fromtimestamp(date).astimezone(self._zone).utcoffset()
            return date + (offset.total_seconds() if offset else 0)
        return date - (self._start or 0) * (schedule.origin == "start")

    def _present(self, key: ScheduleKey, sample: PlantSample) -> float | None:
        agent = self._agent
        references = zip(agent.observation_names, agent.reference, strict=False)
        values: Mapping[str, Mapping[str, float] | None] = agent.limits | {
            "": dict(zip(agent.observation_names, sample.observation, strict=True)),
            "reference": {name: value for name, value in references if not np.isnan(value)},
        }
        return ((agent.input_cost if key.kind == "input_cost" else values.get(key.kind)) or {}).get(
            key.signal
        )
