"""The attributes that the single and the vector environment share."""

from collections.abc import Mapping
from dataclasses import replace

from pemfc_gym._parameters import Parameters
from pemfc_gym._scenarios import as_parameters
from pemfc_gym._simulator import Simulator


class PlantAttributes:
    """Setting one either acts or is refused."""

    _simulator: Simulator

    @property
    def parameters(self) -> Parameters:
        """The plant. Set it, whole or as a dict of changes, and it acts from the next step on."""
        return self._simulator.settings.parameters

    @parameters.setter
    def parameters(self, given: Parameters | Mapping[str, float]) -> None:
        parameters = as_parameters(given, self.parameters)
        self._simulator.adopt(replace(self._simulator.settings, parameters=parameters))

    @property
    def dt(self) -> float:
        """The sample time, s."""
        return self._simulator.settings.dt

    @dt.setter
    def dt(self, given: float) -> None:
        if given != self.dt:
            raise AttributeError(
                f"dt is fixed at {self.dt:g} s, since the time limit and the load are counted in "
                f"steps. Make another environment with dt={given!r}."
            )
