"""The plant test as the running loop wants an agent, and its progress line."""

import math
from datetime import timedelta
from typing import Any

import numpy as np

from controllers import ExcitationAgent, Health, HealthCode
from nsvb_cli._excite.file import TestFile
from nsvb_cli._runtime.run_log import LogRow
from nsvb_cli._runtime.sample import Array


class Tester:
    """The test copes with its readings itself, and has no use for a reference."""

    health, status, plan = Health(HealthCode.OK), "", None

    def __init__(self, test: ExcitationAgent, file: TestFile) -> None:
        self.test, self.limits, self.sample_time = test, test.limits, test.sample_time
        self.action_names, self.observation_names = test.action_names, test.observation_names
        self.reference = np.zeros(len(file.outputs))
        self.valid = dict.fromkeys([*file.outputs, *file.inputs], (-math.inf, math.inf))
        self.min_hold, self.safe_action = test.min_hold, test.safe_action
        self.is_open = "controller" not in file.settings

    def reset(self, *, keep_signals: bool = False) -> None:
        self.test.reset(keep_signals=keep_signals)

    def set_reference(self, reference: Any) -> None:
        self.reference = np.array(reference, float)

    def act(self, observation: Any, *, applied: Any = None, readback: Any = None) -> Array:
        return self.test.act(observation, applied=applied, readback=readback)

    def progress(self, row: LogRow) -> str:
        """The most needed first, as a narrow terminal cuts the end."""
        test, parts = self.test, list[str]()
        left = timedelta(seconds=round(test.samples_left * (test.sample_time or 1)))
        for (output, move), gain, std in test.gains.dropna().itertuples():
            parts.append(f"{move} to {output} {gain:.3g} +/- {1.96 * std:.2g}")
        return " | ".join(
            [f"{row.mode}, {test.status}", f"at most {left} left", *parts, *row.notes]
        )
