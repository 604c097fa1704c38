"""The predictive controller. One step, in reading order:

- `estimator` turns the readings into a state and disturbances,
- `target` finds the point of rest nearest to the reference,
- `problem` states the plan that acados optimises on the way there.

Each is a CasADi expression over the fields of one `memory`, compiled into one call. `design`
derives their gains from the model, `loop` puts them together, and `agent` is the public shell.
All of them work in scaled signals, ``(physical - center) / scale``, and count time in samples.
"""
