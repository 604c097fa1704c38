"""The acados back end: from a step's C source to a loaded library that runs it.

`install` finds acados, `generate` and `build` compile, `cache` keeps the result, `loading` brings
it into the process, and `solver` binds it to a controller's records. ``backend.c`` is the traffic
with acados. Only `install` is imported before it is known that CasADi is there.
"""
