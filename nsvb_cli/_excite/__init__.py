"""``nsvb excite``: the plant test, on a running plant or as a schedule. In reading order:

- ``file``: the test's file, as the agent's arguments.
- ``results``: the model, the report and the controller file.
- ``live``: the test on a running plant.
- ``plan``: the test as a schedule, for someone else to apply.
"""
