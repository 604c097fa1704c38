"""A controller in closed loop on its own model, whatever its back end.

`scenario` lays out what befalls the loop, and `episode` runs that on a `plant` drawn from the
posterior. `baseline` puts a PI in the controller's place, and `stresses` come between the two.
`check` scores the episodes by their `errors`, and `report` is what the user gets. `replay` does the
same for the user's own `timetable`, beside a PI or a `thermostat`. Units are physical.
"""
