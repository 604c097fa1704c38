"""Controllers for the fuel cell of `pemfc_gym`, and the experiment that they learn from."""

from controllers.pemfc._agents import AGENTS, make_agent
from controllers.pemfc._experiment import run_experiment

__all__ = ["AGENTS", "make_agent", "run_experiment"]
