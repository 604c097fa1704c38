"""What is to be controlled, and how: the `model`, the user's `settings`, and their `layout`.

`families` restates a fitted estimator as a model, and `arguments` reads what the user gives for
each signal. `objectives` and `levels` read the settings of those names, and `previews` what a step
is told of the future. `file` reads a controller from TOML. `health` is what it says of its loop.
Nothing here needs CasADi.
"""
