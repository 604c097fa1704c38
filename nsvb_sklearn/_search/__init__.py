"""Proposing structures, and choosing among them.

`task` and `dictionary` say what is allowed, and `objective` what is better. `polynomial` and
`state_space` propose, with `delays`, `stability`, and `stepwise` to add and remove terms. `guard`
chooses with help from `extrapolation`, and `conclusion` refits the choice on all rows.
`comparison` chooses between the families.
"""
