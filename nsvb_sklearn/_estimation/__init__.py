"""Given its terms, a model's weights, noise and posterior.

`windows` cuts the record. `predictor` is what each kind of model must offer, and `polynomial`,
`state_space` and `process` implement it. `fit` minimises the prediction errors, and `evidence` is
the variational posterior. `noise` fits the filter's noises. `algebra` and `kernels` are the
compiled sums of each step.
"""
