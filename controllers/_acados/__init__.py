"""From CasADi expressions to a cached shared library that runs one control step on acados.

Only `install` can be imported where CasADi is absent.
"""
