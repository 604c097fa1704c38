"""Proposing structures: each family's path from simple models to complex ones.

`data` says what the record allows, and `problem` what the evidence prefers. `path` is the order
search and the growth that `polynomial` and `state_space` share, and `process` finds the process
model. They have help from `dictionary`, `delays`, `stability` and `stepwise`. `constraints` holds a
fit to what the engineer knows. `workers` runs searches side by side, and `progress` shows them.
"""
