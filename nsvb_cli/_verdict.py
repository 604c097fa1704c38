"""A model's verdict, as each command gives it."""

from typing import Any

from nsvb_cli._errors import worded
from nsvb_cli._recipe import Fitted
from nsvb_cli._terminal import bullets


def verdict_lines(model: Fitted, title: str = "Verdict") -> list[str]:
    verdict = model.verdict_
    advice = "What to log next", *bullets(map(worded, verdict.log_next))
    return [f"{title}: {verdict.grade}", *bullets(verdict.reasons), *advice]


def verdict_document(model: Fitted) -> dict[str, Any]:
    verdict = model.verdict_
    advice = [*map(worded, verdict.log_next)]
    return {"verdict": verdict.grade, "reasons": verdict.reasons, "log_next": advice}
