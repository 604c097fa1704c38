"""A blueprint as plain data, for pickles. Only its equations stay an object, as they are code."""

from dataclasses import asdict, fields, replace
from typing import Any

from controllers._design.blueprint import Blueprint
from controllers._design.noise import Pace
from controllers._design.tuning import Paces, Tuning
from controllers._problem.layout import Layout
from controllers._problem.levels import Rule
from controllers._problem.model import PredictionModel
from controllers._problem.settings import Settings


def settings_from(document: dict[str, Any]) -> Settings:
    rules = tuple(Rule(**rule) for rule in document.get("rules") or ())
    return replace(Settings(**document), rules=rules or None)


def as_document(blueprint: Blueprint) -> dict[str, Any]:
    tuning, paces = blueprint.tuning, blueprint.tuning.paces
    return {
        "model": _plain(blueprint.model),
        "settings": asdict(blueprint.settings),
        "layout": asdict(blueprint.layout),
        "tuning": {"response": tuning.response, "variance": tuning.variance},
        "paces": _plain(paces) | {"alarmed": tuple(paces.alarmed), "quiet": tuple(paces.quiet)},
        "rated": blueprint.rated,
    }


def from_document(document: dict[str, Any]) -> Blueprint:
    paces = document["paces"]
    paces = Paces(**paces | {name: Pace(*paces[name]) for name in ("alarmed", "quiet")})
    return Blueprint(
        PredictionModel(**document["model"]),
        settings_from(document["settings"]),
        Layout(**document["layout"]),
        Tuning(**document["tuning"], paces=paces),
        document["rated"],
    )


def _plain(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record)}
