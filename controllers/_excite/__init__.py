"""The plant test (``docs/plant-test-methods.md``).

A *move* is what the test adds to an action or to a reference, as a share of its range. The
*running model* is a linear model that guides the moves, and is not the one that the test delivers.

In reading order:

- ``settings``: the arguments, read and checked.
- ``limiter``: the bounds, rate limits and switching rules that each action keeps.
- ``regressors``, ``resonance`` and ``running_model``: a step response for each pair of input and
  output, which is updated within a sample.
- ``trust_region``: how large the moves may be, and how far the outputs may go.
- ``time_scales``: the plant's response times, and when a larger move may follow.
- ``pulses`` and ``design``: the pulses that are safe, and the most informative of them.
- ``generator``: the test signal, made from all of those sample by sample.
- ``sensors``: whether a sensor is lost, and whether a limit is passed.
- ``dither``: how a move reaches the plant, directly or through its present controller.
- ``start_from``: the model, estimator or log that the user had before the test.
- ``fitting``: when to fit the model that the test delivers, and how.
- ``supervisor``: one sample of the whole test, and when the test waits or ends.
- ``schedule``: a test that is planned ahead, with no readings.
- ``agent``: the public shell.
"""
