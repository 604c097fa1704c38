"""Given its terms, a model's weights, noise and posterior.

`windows` cuts the record. `trial` is what a family's predictor offers, and `polynomial` and
`state_space` implement it. `fit` minimises the prediction errors, `evidence` is the variational
posterior, and `held_back` the cross-validation. `noise` fits the filter's noises.
"""
