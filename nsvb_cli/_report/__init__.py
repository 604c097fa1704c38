"""The HTML report: one page that needs no other file, script or network."""

from nsvb_cli._report.page import render_report
from nsvb_cli._report.tables import comparison_table, score_table, step_table

__all__ = ["comparison_table", "render_report", "score_table", "step_table"]
