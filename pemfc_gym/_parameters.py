"""The figures that describe one cooling loop."""

import math
from dataclasses import asdict, dataclass
from numbers import Real


@dataclass(frozen=True)
class Parameters:
    """The physical parameters of the stack and its cooling loop. All are positive.

    Attributes
    ----------
    cells : float, default=180
        In the stack, each of 285 cm^2.
    stack_mass, tank_mass, radiator_mass : float, default=4, 5 and 3
        Thermal masses, in kg of coolant.
    radiator_area : float, default=0.16
        In m^2.
    ambient : float, default=298.15
        The air's temperature, K.
    heat_capacity : float, default=4.186
        Of the coolant, kJ/(kg K).
    rated_pump_power : float, default=0.3
        In kW: full flow against 1.5 bar at 50% efficiency.
    rated_fan_power : float, default=1.5
        In kW: full flow against 400 Pa at 45% efficiency.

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
