"""From a model and the user's settings to the plain numbers of a step. It needs no compiler.

- `point` linearises the model at the reference, and `draws` draws plants from its posterior,
- `linear` gives the regulator for some weights, and `noise` the filter for some pace,
- `simulation` closes that loop on every drawn plant,
- `tuning` searches for the weights, the paces and the horizon that do best there,
- `numbers` turns the result into the records of a step,
- `advice` warns of what the design cannot make good, and `stability` reports on it.

Signals are scaled, and time is in samples.
"""
