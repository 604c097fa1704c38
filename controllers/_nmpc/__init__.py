"""The predictive controller. One step, in reading order:

- `estimator` turns the readings into a state and disturbances,
- `target` finds the point of rest nearest to the reference,
- `problem` states the plan that acados optimises on the way there, and `shaking` guards it.

Each is a CasADi expression over the fields of one `memory`, and `program` compiles them into one
call. `design` and `noise` derive their gains from the `model`, `loop` puts it all together, and
`agent` is the public shell. All of them work in scaled signals, ``(physical - center) / scale``,
and count time in samples.
"""
