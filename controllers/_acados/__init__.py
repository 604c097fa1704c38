"""The acados back end: from a step's C source to a loaded library that runs it.

`install` finds acados, and `generate` has it write its solvers. `build` compiles them, and
`loading` brings the result into the process. ``backend.c`` is the traffic with acados. Only
`install` and `loading` are imported before it is known that CasADi is there.
"""
