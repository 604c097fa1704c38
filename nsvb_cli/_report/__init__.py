"""The HTML report: one page that needs no other file, script or network."""

from nsvb_cli._report.page import render_report, score_table

__all__ = ["render_report", "score_table"]
