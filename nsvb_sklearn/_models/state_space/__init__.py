"""The state-space family: its `form`, the compiled `kernels`, and the fitted `dynamics`.

`start` estimates the first state of a run, `equation` prints, and `file` reads.
"""
