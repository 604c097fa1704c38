"""The mathematics of one sample, stated once for every back end. In reading order:

- `readings` checks each reading by itself, and `readbacks` each position against its command.
- `screening` tests the innovations for outliers, and for a bias to which the filter must adapt.
- `estimator` is the Kalman filter of the state and the disturbances, and `start` its first sample.
- `setpoints` lays the references and limits out along the horizon.
- `steady_state` finds the target, and `ranking` finds one by strict priorities.
- `optimal_control` poses the plan that leads there, and `move_suppression` stops its chatter.
- `switching` rounds the plan to the levels of on/off actuators.
- `performance` finds offsets and oscillations, and `fault_detection` names the health.
- `command` makes the action.

Each declares the `structs` that it keeps, and pure functions between them, made of the model's
`equations` and small `expressions`. `program` traces those as `routines` with CasADi, which
evaluates them for the design and writes them as C. ``step.c`` calls them in turn, and asks a back
end for the QP alone, as ``step.h`` declares. What iterates is C, in the headers that it includes:
``planning.h``, ``ranking.h`` on ``hierarchy.h``, ``economy.h``, and ``switching.h`` on
``levels.h``.

A signal is scaled, ``(physical - center) / scale``, unless it is marked. So a *scale* is its
standard deviation in the model's log. Time is in samples.
"""
