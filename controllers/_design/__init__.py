"""From a model and the user's settings to the plain numbers of a step. It needs no compiler.

- `operating_point` linearises the model at the reference, and `draws` draws plants about it.
- `riccati` gives the regulator for some weights, and `kalman` the filter for a time constant.
- `simulation` closes that linear loop on every drawn plant.
- `tuner` finds the weights and the filters that do best there, by a `pattern_search`.
- `design` is the result. `constants` turns it into the struct that a step reads, from the parts in
  `scaling`, `costs`, `estimation`, `monitoring` and `objectives`.
- `schedule` holds those constants for other references.
- `margins` tries the loop on other plants, `advice` warns of what no tuning can make good, and
  `stability` writes a `report`.

Signals are scaled, and time is in samples.
"""
