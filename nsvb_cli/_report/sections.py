"""The overview of a model as titled tables of text, for the page and the terminal alike."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import pandas as pd

from nsvb_cli._overview import Overview, Pairs, PILoop
from nsvb_cli._overview.ranges import CHANGE, THIRDS, is_linear
from nsvb_cli._terminal import in_digits


class Section(NamedTuple):
    """``numbers`` are the table's columns of figures. The ``remark`` follows it or replaces it."""

    title: str
    table: pd.DataFrame | None = None
    numbers: range = range(0)
    remark: str = ""

    def text(self) -> str:
        lines = [self.title]
        if self.table is not None:
            rows = [list(self.table), *self.table.to_numpy().tolist()]
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            forms = [f"{{:{'>' if i in self.numbers else '<'}{n}}}" for i, n in enumerate(widths)]
            lines += ["  " + "   ".join(forms).format(*row).rstrip() for row in rows]
        return "\n".join(lines + [f"  {self.remark}"] * bool(self.remark))


def overview_sections(overview: Overview) -> dict[str, Section]:
    sections = {"steps": _steps(overview.pairs), "ranges": _ranges(overview)}
    if min(overview.pairs.response.mean.shape[1:]) > 1:
        sections["relative"] = _relative_gains(overview.relative_gains)
    return sections | {"pi": _settings(overview)}


def loop_section(title: str, loops: Sequence[PILoop], sample_time: float | None) -> Section:
    unit = _unit(sample_time)
    rows = [
        {
            "output": loop.output,
            "input": loop.input,
            "gain": in_digits(loop.gain, 3),
            f"integral time, {unit}": in_digits(loop.integral_time, 3),
            f"closed-loop time, {unit}": in_digits(loop.closed_loop_time, 3),
        }
        for loop in loops
    ]
    return Section(title, pd.DataFrame(rows) if rows else None, range(2, 5))


def _unit(sample_time: float | None) -> str:
    return "s" if sample_time else "rows"


def _steps(pairs: Pairs) -> Section:
    table, unit = pairs.table, _unit(pairs.model.sample_time)

    def with_bars(name: str) -> pd.Series:
        return pd.Series(map(_with_bar, table[name], 1.96 * table[f"{name}_std"]), table.index)

    slopes = with_bars("slope") + (" per s" if pairs.model.sample_time else " per row")
    columns = {
        "gain": with_bars("gain").where(table["slope"].isna(), slopes),
        f"dead time, {unit}": with_bars("dead_time"),
        f"time constant, {unit}": with_bars("time_constant"),
        f"settling, {unit}": with_bars("settling_time"),
    }
    if any(words := [shape.words for shape in pairs.shapes.values()]):
        columns["shape"] = pd.Series(words, table.index)
    title = "Gains and times, with 95% error bars"
    return Section(title, pd.DataFrame(columns).reset_index(), range(2, 6))


def _ranges(overview: Overview) -> Section:
    title, gains = "Gains over the range", overview.ranges
    if is_linear(overview.pairs):
        return Section(title, remark="The model is linear, so its gains are the same everywhere.")
    if gains is None:
        return Section(title, remark="The model has no states of rest to compare.")
    steady = f"gain changes by more than {CHANGE:.0%} over the log's range."
    if gains.empty:
        return Section(title, remark=f"No {steady}")
    ends = zip(gains["along"], _numbers(gains["min"]), _numbers(gains["max"]), strict=True)
    table = gains[["output", "input"]].assign(
        along=[f"{name} from {low} to {high}" for name, low, high in ends],
        **{f"{third} third": _numbers(gains[third]) for third in THIRDS},
    )
    return Section(title, table, range(3, 6), f"No other {steady}")


def _relative_gains(gains: pd.DataFrame | None) -> Section:
    title = "Relative gain array"
    if gains is None:
        remark = "There is none: a pair is unsettled, or the inputs cannot set the outputs apart."
        return Section(title, remark=remark)
    rows = [[name, *(f"{gain:z.2f}" for gain in row)] for name, row in gains.iterrows()]
    return Section(
        title, pd.DataFrame(rows, columns=["output", *gains]), range(1, 1 + gains.shape[1])
    )


def _settings(overview: Overview) -> Section:
    paired, single, pairs = overview.paired, overview.single, overview.pairs
    section = loop_section("PI settings by SIMC", paired + single, pairs.model.sample_time)
    if section.table is not None and len(pairs.table) > 1:
        section.table["use"] = ["paired"] * len(paired) + ["alone"] * len(single)
    return section._replace(remark=overview.why_unpaired)


def _numbers(values: Iterable[float]) -> list[str]:
    return ["-" if math.isnan(value) else in_digits(value, 3) for value in values]


def _with_bar(value: float, bar: float) -> str:
    """To the bar's second digit, and at most the value's fifth."""
    if not (math.isfinite(value) and 0 < bar < math.inf):
        return in_digits(value, 4) if math.isfinite(value) else "-"
    places = 1 - math.floor(math.log10(max(bar, 1e-3 * abs(value))))
    if not -6 < places < 8:
        return f"{value:.3g} ± {bar:.2g}"
    return " ± ".join(f"{round(each, places):.{max(places, 0)}f}" for each in (value, bar))
