"""Given its terms, a model's weights, noise and posterior.

`windows` cuts the record, `predictor` and `kernels` predict it, `initial` gives first weights, and
`fit` minimises the prediction errors. `evidence` is the variational posterior, and `held_back` the
cross-validation. `noise` fits the filter's noises. `regression` is the paper's one-step fit.
"""
