"""A state-space model under trial: its `predictor` and `kernels`, and `subspace` starts.

A `draft` reshapes one, and `modal` brings it into its canonical form.
"""
