"""Choosing among the structures by their forecasts, and making a model of the choice.

`folds` are the prefixes of a record, `candidates` the paths that are made on each, and `forecast`
their errors on what follows. `trials` runs them on moves that the record may lack. `comparison` is
the rule that chooses, and `selection` applies it to each family. `structural` is how far the other
candidates differ, which `posterior` adds to the weights' covariance, and `truncation` cuts that off
at known bounds. `assembly` makes the model, of the parts that `polynomial` or `state_space` give.
`clipping` bounds a polynomial's products.
"""
