"""A controller on a running plant (``docs/plant.md``).

In reading order:

- ``link``: all that the loop knows of a protocol. ``opcua`` is one.
- ``agent``: all that it knows of a controller or a plant test.
- ``table`` and ``settings``: the table ``[plant]``, as the points to read and write.
- ``sample``: one answer of the plant in the agent's terms, with stale values left out.
- ``forecasts``: the previews, from a file and from array nodes.
- ``switches``: the levels and holds to which the safe action keeps.
- ``pilot``: who has the actuators, and what to write. It does no input or output.
- ``writers``: whether another run writes to the same plant.
- ``clock`` and ``connection``: the sample times, and a link that mends itself.
- ``row``, ``journal`` and ``console``: what is told of a sample, in the log and the status line.
- ``loop``: all of these, once in each sample. ``process`` ends it on a signal.
- ``operation``: the loop from its connection to its hand-back.
"""
