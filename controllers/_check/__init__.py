"""A controller in closed loop on its own model, whatever its back end.

`scenario` lays out the steps and disturbances, and `episode` runs them on a `plant` drawn from the
posterior. `baseline` puts a PI or thermostats in the controller's place, and `stresses` put faults
between controller and plant. `check` scores the episodes, and `report` is what the user gets.
`replay` does the same for a `user_scenario`. Units are physical.
"""
