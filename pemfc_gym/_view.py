"""A strip chart of the last two minutes, as an image or in a window."""

import logging
import time
from collections import deque
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from pemfc_gym._physics import ACTION_MAX, BAND, MAX_CURRENT, OVERHEAT, REFERENCE, Array

Frame = NDArray[np.uint8]

SPAN = 120.0  # s
WIDTH, HEIGHT, DPI = 720, 544, 100  # video codecs want sides that 16 divides
INLET, OUTLET, TANK = "#0072b2", "#d55e00", "#777777"


class Chart:
    """Draws histories. The axes never move, so they are drawn once and only the lines anew."""

    def __init__(self) -> None:
        figure = Figure(figsize=(WIDTH / DPI, HEIGHT / DPI), dpi=DPI)
        self._canvas = FigureCanvasAgg(figure)
        figure.subplots_adjust(left=0.11, right=0.97, top=0.875, bottom=0.09, hspace=0.22)
        heat, pump, fan, load = figure.subplots(4, sharex=True, height_ratios=[4.2, 1, 1, 1])

        heat.axhspan(*BAND, color="#009e73", alpha=0.09, linewidth=0, label="band")
        heat.axhline(OVERHEAT, color="#a00000", linewidth=1, label="overheat")
        heat.axhline(REFERENCE[0], color="black", linewidth=0.7, ls="--", label="reference")
        heat.axhline(REFERENCE[1], color="black", linewidth=0.7, ls="--")
        heat.set(ylim=(325, 365), ylabel="temperature, K")
        for axes, label, top in (
            (pump, "coolant,\nkg/min", ACTION_MAX[0]),
            (fan, "air,\nkg/s", ACTION_MAX[1]),
            (load, "current,\nA", MAX_CURRENT),
        ):
            axes.set(ylim=(-0.08 * top, 1.08 * top), yticks=[0, top / 2, top], ylabel=label)
            axes.grid(axis="y", alpha=0.3)
        load.set(xlim=(-SPAN, 0), xlabel="time before now, s")
        figure.align_ylabels()

        # In the order of a history's columns after the time.
        self._lines = [
            *heat.plot([], ".", color=INLET, markersize=2, alpha=0.3),
            *heat.plot([], ".", color=OUTLET, markersize=2, alpha=0.3, label="readings"),
            *heat.plot([], color=INLET, label="inlet"),
            *heat.plot([], color=TANK, linewidth=1, label="tank"),
            *heat.plot([], color=OUTLET, label="outlet"),
            *pump.plot([], color="#333333", drawstyle="steps-pre"),
            *fan.plot([], color="#333333", drawstyle="steps-pre"),
            *load.plot([], color="#333333", drawstyle="steps-post"),
        ]
        heat.legend(
            loc="lower center",
            bbox_to_anchor=(0.5, 0.99),
            ncols=7,
            frameon=False,
            fontsize=9,
            columnspacing=1.1,
            handlelength=1.5,
            markerscale=3,
        )
        self._headline = figure.text(0.54, 0.95, "", ha="center", family="monospace", size=11)
        self._canvas.draw()
        self._background = self._canvas.copy_from_bbox(figure.bbox)

    def draw(self, history: Array) -> Frame:
        """The image (HEIGHT, WIDTH, 3) of the rows that `View.record` keeps."""
        now, _, _, inlet, _, outlet, _, _, current = history[-1]
        self._headline.set_text(
            f"{now:6.1f} s   inlet {inlet:5.1f} K   outlet {outlet:5.1f} K   {current:3.0f} A"
        )
        self._headline.set_color("#a00000" if outlet > BAND[1] else "black")
        for line, values in zip(self._lines, history[:, 1:].T, strict=True):
            line.set_data(history[:, 0] - now, values)
        self._canvas.restore_region(self._background)
        for artist in (*self._lines, self._headline):
            self._canvas.figure.draw_artist(artist)
        return np.asarray(self._canvas.buffer_rgba())[..., :3].copy()


class Window:
    """Shows images on the screen at no more than the given rate."""

    def __init__(self, fps: float) -> None:
        import matplotlib.pyplot as plt  # chooses a screen backend, which only a window needs

        self._figure = plt.figure(figsize=(WIDTH / DPI, HEIGHT / DPI), dpi=DPI)
        axes = self._figure.add_axes((0, 0, 1, 1))
        axes.set_axis_off()
        self._image = axes.imshow(np.zeros((HEIGHT, WIDTH, 3), np.uint8))
        self._period, self._due = 1 / fps, 0.0
        self._on_screen = self._figure.canvas.required_interactive_framework is not None
        if self._on_screen:
            self._figure.show()
        else:
            logging.getLogger("pemfc_gym").warning(
                "No window can open: Matplotlib's backend is %s. Use render_mode='rgb_array', or "
                "give Matplotlib a screen and a toolkit such as Tk or Qt.",
                plt.get_backend(),
            )

    def show(self, frame: Frame) -> None:
        import matplotlib.pyplot as plt

        self._image.set_data(frame)
        if self._on_screen and plt.fignum_exists(self._figure.number):
            self._figure.canvas.draw_idle()
            self._figure.canvas.flush_events()
            time.sleep(max(0.0, self._due - time.monotonic()))
            self._due = time.monotonic() + self._period

    def close(self) -> None:
        import matplotlib.pyplot as plt

        plt.close(self._figure)


class View:
    """The recent past of n plants, and the means to show it."""

    def __init__(self, n: int, dt: float, fps: float) -> None:
        self._histories: list[deque[Array]] = [deque(maxlen=int(SPAN / dt) + 2) for _ in range(n)]
        self._fps = fps
        self._window: Window | None = None

    @cached_property
    def _chart(self) -> Chart:
        return Chart()

    def record(self, observations: Array, info: dict[str, Any], only: Any = slice(None)) -> None:
        """Note what an environment returned, for all or ``only`` some of its plants.

        A time of zero begins a new history.
        """
        n = len(self._histories)
        observations = observations.reshape(n, -1)
        actions = info.get("action", np.zeros((n, 2)))
        columns = info["time"], observations[:, :2], info["state"], actions, observations[:, 2]
        rows = np.hstack([np.reshape(part, (n, -1)) for part in columns])
        for i in np.arange(n)[only]:
            if rows[i, 0] == 0:
                self._histories[i].clear()
                rows[i, -3:-1] = np.nan  # no action led here
            self._histories[i].append(rows[i])

    def frames(self) -> tuple[Frame, ...]:
        """One image for each plant."""
        if not self._histories[0]:
            raise ResetNeeded("Call reset before render.")
        return tuple(self._chart.draw(np.array(history)) for history in self._histories)

    def show(self) -> None:
        """Put the first plant's image in a window."""
        self._window = self._window or Window(self._fps)
        self._window.show(self.frames()[0])

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy keeps the past, and makes its own chart and window."""
        return {"_histories": self._histories, "_fps": self._fps, "_window": None}
