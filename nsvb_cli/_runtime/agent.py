"""All that the loop needs of an agent. `NMPCAgent` has these, and says what they mean."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from controllers import Health, Plan


class Agent(Protocol):
    def reset(self, *, keep_signals: bool = False) -> None: ...

    def act(
        self, observation: Any, *, applied: Any = None, readback: Any = None
    ) -> NDArray[np.float64]: ...

    def set_reference(self, reference: Any) -> None: ...

    @property
    def observation_names(self) -> list[str]: ...

    @property
    def action_names(self) -> list[str]: ...

    @property
    def sample_time(self) -> float | None: ...

    @property
    def reference(self) -> NDArray[np.float64]: ...

    @property
    def limits(self) -> dict[str, dict[str, float]]: ...

    @property
    def valid(self) -> dict[str, tuple[float, float]]: ...

    @property
    def safe_action(self) -> dict[str, float] | None: ...

    @property
    def health(self) -> Health: ...

    @property
    def status(self) -> str: ...

    @property
    def plan(self) -> Plan | None: ...
