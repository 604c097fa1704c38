"""A controller as plain C, and as an FMU of the same code. Neither needs acados.

`sources` puts the public calls of ``c/controller.c`` and the numbers of this design around the
plain back end. `recording` runs them here for the steps that the self-test replays.
`folder` writes the result with its `licences`, and `fmu` packs it, or the model alone.
"""

from controllers._export.entry import export

__all__ = ["export"]
