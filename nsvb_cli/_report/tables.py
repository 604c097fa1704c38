"""Figures as tables of text, for the page and the terminal alike."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import pandas as pd

from nsvb_cli._fit_options import Fitted
from nsvb_cli._report.sections import Section
from nsvb_cli._terminal import in_digits
from nsvb_sklearn import NLSS, Validation

if TYPE_CHECKING:
    from controllers import CheckReport


def model_facts(model: Fitted) -> dict[str, str]:
    facts = {
        "Inputs": ", ".join(model.input_names_),
        "Outputs": ", ".join(model.output_names_),
        "Sample time": f"{in_digits(model.sample_time, 6)} s" if model.sample_time else "not known",
    }
    if isinstance(model, NLSS):
        facts |= {"States": str(model.order_), "Curves": str(model.n_curves_)}
        delays = zip(model.input_names_, model.delays_, strict=True)
        waits = ", ".join(f"{delay} samples for {name}" for name, delay in delays if delay)
        return facts | {"Dead times": waits or "none"}
    terms = (
        f"{len(model.terms())}, of degree up to {model.degree_}, with lags up to {model.n_init_}"
    )
    return facts | {"Terms": terms}


def score_table(validation: Validation) -> pd.DataFrame:
    """The scores as text, with a row for each output."""
    scores = validation.scores
    columns = {
        "RMSE": scores["rmse"].map("{:.3g}".format),
        "fit": scores["fit"].map("{:.1f}%".format),
        "in the 95% band": scores["cover"].map("{:.0%}".format),
    }
    return pd.DataFrame(columns).rename_axis(None)


def comparison_table(model: Fitted) -> pd.DataFrame | None:
    """What `identify` compared, as text with a row for each family."""
    if (table := getattr(model, "comparison_", None)) is None:
        return None
    columns = {
        "weights": table["weights"].map(str),
        "evidence": table["evidence"].map("{:.1f}".format),
        "held-back error": table["held_back"].map("{:.3g}".format),
        "risk": table["risk"].map("{:.3g}".format),
        "chosen": table["chosen"].map({True: "yes", False: "no"}),
    }
    return pd.DataFrame(columns).rename_axis(None)


def check_table(result: "CheckReport", sample_time: float | None) -> pd.DataFrame:
    """A row for each stretch, with the median and the worst of the plants in each cell."""
    unit = "s" if sample_time else "samples"
    forms: dict[str, tuple[str, Callable[[float], str]]] = {
        "settling_time": (f"settling, {unit}", lambda time: in_digits(time, 4)),
        "overshoot": ("overshoot", "{:.0%}".format),
        "error": ("error", "{:.2f}".format),
        "excess": ("excess", "{:.2f}".format),
        "travel": ("travel", "{:.2f}".format),
    }

    groups = result.scores.groupby("stretch", sort=False)
    rows = {
        f"{k} {name}": {
            title: _median_and_worst(group[key], form, "never")
            for key, (title, form) in forms.items()
        }
        | {"lost": str(group["lost"].sum())}
        for k, (name, group) in enumerate(groups, 1)
    }
    return pd.DataFrame.from_dict(rows, orient="index")


def stress_table(result: "CheckReport") -> pd.DataFrame:
    """A row for each change of the plant and each fault, with what the controller said last."""

    def row(group: pd.DataFrame) -> dict[str, str]:
        said = (group["health"] + " " + group["signal"]).str.strip()
        return {
            "lost": f"{group['lost'].sum()} of {len(group)}",
            "health at the end": ", ".join(said.unique()),
            "counts against it": "yes" if group["failed"].any() else "no",
        }

    groups = result.stresses.groupby("stress", sort=False)
    return pd.DataFrame.from_dict({name: row(group) for name, group in groups}, orient="index")


def baseline_table(result: "CheckReport") -> pd.DataFrame | None:
    """A row for the controller and one for the PI, with the median and the worst of the plants."""
    if result.baseline is None:
        return None

    def row(scores: pd.DataFrame) -> dict[str, str]:
        # A plant that was given up has no scores, and must not pass for a good one.
        error, travel = (
            scores[name].fillna(math.inf).unstack("plant") for name in ("mean_error", "travel")
        )
        figures = {
            "mean error": error.drop("limits").mean(),
            "travel": travel.drop("noise").sum(),
            "travel under noise": travel.loc["noise"],
        }
        cells = {
            title: _median_and_worst(values, lambda value: in_digits(value, 3), "ran away")
            for title, values in figures.items()
        }
        return cells | {"plants lost": str(scores["lost"].groupby("plant").any().sum())}

    rows = {"this controller": row(result.scores), "PI": row(result.baseline.scores)}
    return pd.DataFrame.from_dict(rows, orient="index")


def scenario_table(
    result: "CheckReport", rival: Section, sample_time: float | None
) -> pd.DataFrame:
    """A row for the controller and for its rival, with the median and the worst of the plants."""
    length, unit = time_unit(len(result.time), sample_time)
    titles = {
        "cost": "cost",
        "time_outside": f"outside the limits, {unit}",
        "excess": "excess",
        "mean_error": "mean error",
        "switches": "switches",
        "travel": "travel",
    }

    def row(scores: pd.DataFrame) -> dict[str, str]:
        figures = scores[[*titles]].assign(time_outside=scores["time_outside"] / length)
        figures = figures.astype(float).mask(scores["lost"], math.inf, axis=0)
        cells = {
            title: _median_and_worst(figures[key], lambda value: in_digits(value, 4), "ran away")
            for key, title in titles.items()
        }
        return cells | {"plants lost": str(scores["lost"].sum())}

    rows = {"this controller": row(result.scores)}
    rows |= {rival_name(rival): row(result.baseline.scores)} if result.baseline else {}
    return pd.DataFrame.from_dict(rows, orient="index")


def rival_name(rival: Section) -> str:
    return "thermostats" if rival.table is None else "PI"


def time_unit(n_samples: int, sample_time: float | None) -> tuple[float, str]:
    """The seconds or samples in the unit that suits so long a time, and its name."""
    if not sample_time:
        return 1, "samples"
    return (3600, "h") if n_samples * sample_time > 5 * 3600 else (1, "s")


def _median_and_worst(values: pd.Series, form: Callable[[float], str], infinite: str) -> str:
    both = values.quantile(0.5, interpolation="lower"), values.max()
    texts = (infinite if math.isinf(each) else form(each) for each in both)
    return "-" if values.isna().all() else " / ".join(texts)
