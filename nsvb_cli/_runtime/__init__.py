"""A controller on a running plant (``docs/plant.md``).

In reading order:

- ``link``: all that the loop knows of a protocol, and reconnection. ``opcua`` is one protocol.
- ``agent``: all that the loop knows of a controller or a plant test.
- ``config``: the table ``[plant]``, as the points to read and write. ``toml_table`` checks types.
- ``sample``: one answer of the plant in the agent's terms, with stale values left out.
- ``forecasts``: the previews, from a file and from array nodes.
- ``switches``: the levels and holds to which the safe action keeps.
- ``modes``: who has the actuators, and what to write. It does no input or output.
- ``writers``: whether another run writes to the same plant.
- ``realtime``: the sample times, and the stop on a signal.
- ``run_log`` and ``console``: what is told of a sample, in the log and in the status line.
- ``loop``: all of these, once in each sample.
- ``runner``: the loop from its connection to its hand-back.
"""
