"""A design as plain data, for pickles. Only its equations stay an object, as they are code."""

from dataclasses import asdict, fields, replace
from typing import Any

from controllers._design.design import Design
from controllers._design.kalman import FilterTuning
from controllers._design.tuner import EstimatorTuning, Tuning
from controllers._problem.layout import SignalLayout
from controllers._problem.levels import Rule
from controllers._problem.model import PredictionModel
from controllers._problem.settings import ControllerSettings

VERSION = 3  # `released` reads the two before


def settings_from(document: dict[str, Any]) -> ControllerSettings:
    rules = tuple(Rule(**rule) for rule in document.get("rules") or ())
    return replace(ControllerSettings(**document), rules=rules or None)


def as_document(design: Design) -> dict[str, Any]:
    return {
        "model": {field.name: getattr(design.model, field.name) for field in fields(design.model)},
        "settings": asdict(design.settings),
        "layout": asdict(design.layout),
        "tuning": {"response": design.tuning.response, "variance": design.tuning.variance},
        "estimation": {
            name: tuple(value) if isinstance(value, FilterTuning) else value
            for name, value in vars(design.tuning.estimation).items()
        },
        "limits_moves": design.limits_moves,
    }


def from_document(document: dict[str, Any]) -> Design:
    estimation = document["estimation"]
    filters = {name: FilterTuning(*estimation[name]) for name in ("fast", "slow")}
    return Design(
        PredictionModel(**document["model"]),
        settings_from(document["settings"]),
        SignalLayout(**document["layout"]),
        Tuning(**document["tuning"], estimation=EstimatorTuning(**estimation | filters)),
        document["limits_moves"],
    )
