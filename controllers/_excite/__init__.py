"""The plant test (``docs/plant-test.md``). In reading order:

- ``actuators``: the rules that each action must keep.
- ``settings``: the arguments, read and checked.
- ``history``, ``moments``, ``ringing`` and ``response``: the running model, a step response for
  each pair that is renewed within a sample. It guards the limits and guides the design.
- ``region``: how far the test may go, given how far it has been.
- ``design``: the next move, as the one that teaches most within that region.
- ``timing``: the plant's time scale, and when a larger move may follow.
- ``experiment``: these, sample by sample.
- ``readings``: whether a sensor is lost, and whether a limit is passed.
- ``dither``: how a move reaches the plant, directly or through its present controller.
- ``earlier`` and ``fitting``: what was known before, and the model that the test is run for.
- ``course``: when the test moves, waits, fits and ends.
- ``schedule``: a test that is planned ahead, with no readings.
- ``agent``: the public shell.
"""
