"""The search for a state-space model. `search` is what a path asks of it.

For a `problem`, `order` proposes states and dead times, `curves` the place of a curve and `parts`
its pieces, after `screening`. `growth` takes those moves in turn.
"""
