"""Predictive control with any fitted NARX or NLSS model, on acados, and a PI baseline."""

from controllers import pemfc
from controllers._design.report import StabilityReport
from controllers._nmpc.agent import NMPCAgent
from controllers._nmpc.plan import Plan
from controllers._pi import PIAgent

__all__ = ["NMPCAgent", "PIAgent", "Plan", "StabilityReport", "pemfc"]
