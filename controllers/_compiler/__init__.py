"""From C source to a shared library, for every back end and every export.

`build` runs a compiler, `cache` keeps the result, and `platforms` holds all that differs between
systems. Nothing here needs CasADi.
"""
