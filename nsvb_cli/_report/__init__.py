"""The HTML reports: each one page that needs no other file, script or network."""

from nsvb_cli._report.page import EVIDENCE, render_check, render_report
from nsvb_cli._report.tables import check_table, comparison_table, score_table, step_table

__all__ = [
    "EVIDENCE",
    "check_table",
    "comparison_table",
    "render_check",
    "render_report",
    "score_table",
    "step_table",
]
