"""The search for a state-space model. `identification` calls the rest in order.

For a `problem`, `order` proposes states and dead times, `curves` the place of a curve and `parts`
its pieces, after `screening`. `growth` takes those moves in turn, and `pool` gathers the proposals.
"""
