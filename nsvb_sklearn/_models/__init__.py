"""What a fitted model is, and what can be done with it.

Read `interface` first: `polynomial` implements it. `kernels`, `filtering`, `simulation`,
`streaming` and `operating_point` stand on it alone. `model` holds all that a fit yields,
`arguments` checks signals against that, and `storage` is its file.
"""
