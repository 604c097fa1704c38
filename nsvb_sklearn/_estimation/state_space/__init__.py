"""Fitting a state-space model: its `predictor` and `kernels`, and `subspace` starts.

A `draft` reshapes one, and `modal` brings it into its canonical form.
"""
