"""The figures that describe one cooling loop."""

import math
from dataclasses import asdict, dataclass
from numbers import Real


@dataclass(frozen=True)
class Parameters:
    """The physical parameters of the stack and its cooling loop. All are positive.

    Attributes
    ----------
    cells : number of cells in the stack, each of 285 cm^2.
    stack_mass, tank_mass, radiator_mass : thermal masses, in kg of coolant.
    radiator_area : m^2.
    ambient : air temperature, K.
    heat_capacity : of the coolant, kJ/(kg K).
    rated_pump_power, rated_fan_power : electric power at full flow, kW.

    Examples
    --------
    >>> Parameters(ambient=308.15).radiator_area
    0.16
    """

    cells: float = 180
    stack_mass: float = 4.0
    tank_mass: float = 5.0
    radiator_mass: float = 3.0
    radiator_area: float = 0.16
    ambient: float = 298.15
    heat_capacity: float = 4.186
    rated_pump_power: float = 0.3
    rated_fan_power: float = 1.5

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not (isinstance(value, Real) and 0 < float(value) < math.inf):
                raise ValueError(f"{name} must be a positive finite number, got {value!r}.")
        if not 200 <= self.ambient <= 400:
            raise ValueError(f"ambient is in kelvin, from 200 to 400, got {self.ambient!r}.")
