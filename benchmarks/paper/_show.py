"""Summaries over seeds, and the look of the figures."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from scipy import stats

from benchmarks._tables import OUTPUT

TRUE_OUTPUTS = ["true_T_in", "true_T_out"]
OUTPUT_LABELS = ["inlet, K", "outlet, K"]
COLORS = {
    "hold": "0.6",
    "pi": "0.45",
    "ode": "tab:green",
    "nsvb": "tab:blue",
    "gp": "tab:orange",
    "gp on increments": "tab:brown",
    "paper": "tab:red",
    "paper, linear": "tab:pink",
    "gp, paper's controller": "tab:brown",
    "paper, our controller": "tab:purple",
}


def number(value: float) -> str:
    """Three significant digits at most, and no more than three decimals."""
    size = abs(value)
    return f"{value:,.{3 if size < 1 else 2 if size < 10 else 1 if size < 100 else 0}f}"


def median_and_range(values: pd.Series) -> str:
    """For errors that some seeds blow up, even to infinity."""
    summary = values.agg(["median", "min", "max"])
    middle, low, high = (f"{value:.2f}" if value < 100 else ">100" for value in summary)
    return f"{middle} ({low} to {high})"


def mean_and_interval(values: pd.Series) -> str:
    """With the half-width of Student's 95% interval. Infinite values are counted, not averaged."""
    if lost := np.isinf(values).sum():
        return f"fails on {lost} of {len(values)}"
    if len(values) == 1:
        return number(values.mean())
    half_width = stats.t.ppf(0.975, len(values) - 1) * values.sem()
    decimals = len(number(values.mean()).partition(".")[2])
    return f"{number(values.mean())} ± {half_width:,.{decimals}f}"


def wins(errors: pd.Series, rival_errors: pd.Series) -> str:
    """On how many seeds the first error is the lower."""
    return f"{(errors < rival_errors).sum()} of {len(errors)}"


def save(figure: Figure, name: str) -> None:
    """With one legend for all panels, below them."""
    entries: dict[str, Artist] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    columns = min(len(entries), 4)
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)
    OUTPUT.mkdir(exist_ok=True)
    figure.savefig(OUTPUT / f"{name}.png", dpi=80)
