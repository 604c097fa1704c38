"""A plant test, predictive control with any fitted NARX or NLSS model, and a PI baseline."""

from controllers import pemfc
from controllers._check.report import CheckReport
from controllers._design.report import StabilityReport
from controllers._excite.agent import ExcitationAgent
from controllers._export import export
from controllers._nmpc.agent import NMPCAgent
from controllers._nmpc.plan import Plan
from controllers._pi import PIAgent
from controllers._problem.file import convert_setting, read_settings_file
from controllers._problem.health import Health, HealthCode

__all__ = [
    "CheckReport",
    "ExcitationAgent",
    "Health",
    "HealthCode",
    "NMPCAgent",
    "PIAgent",
    "Plan",
    "StabilityReport",
    "convert_setting",
    "export",
    "pemfc",
    "read_settings_file",
]
