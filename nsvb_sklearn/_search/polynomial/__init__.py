"""The search for a polynomial. `identification` calls the rest in order.

`linear` and `growth` propose for a `problem`, and `pool` gathers the proposals. `structure` does so
for each output and for all together, and `conclusion` joins them.
"""
