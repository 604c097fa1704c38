"""Proposing structures, and choosing among them.

`identification` calls the rest in order. `task` and `dictionary` say what is allowed, and
`objective` what is better. `delays`, `linear` and `growth` propose, with `stepwise` to add and
remove terms. `pool` gathers the proposals, `guard` chooses one with help from `extrapolation`,
`structure` does so for each output and for all together, and `conclusion`
refits the choice on all rows.
"""
