"""The polynomial family: `terms`, their compiled `kernels`, and the fitted `dynamics`.

`start` estimates the first state of a run, `equation` prints, and `pipeline` converts.
"""
