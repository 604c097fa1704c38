"""The polynomial family: `terms`, their compiled `kernels`, and the fitted `dynamics`.

`start` estimates a run's first state, `equation` prints, `file` reads, and `pipeline` converts.
"""
