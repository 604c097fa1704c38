"""The HTML report: one page that needs no other file, script or network."""

from nsvb_cli._report.page import comparison_table, render_report, score_table

__all__ = ["comparison_table", "render_report", "score_table"]
