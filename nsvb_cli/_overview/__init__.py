"""A model of any family as an engineer reads it, from its step responses.

`pairs` has the shape of each pair and the relative gains, and `ranges` how the gains change.
`simc` tunes PI loops. `overview` gathers these.
"""

from nsvb_cli._overview.overview import Overview
from nsvb_cli._overview.pairs import Pairs
from nsvb_cli._overview.simc import NoPairing, PILoop, paired_loops

__all__ = ["NoPairing", "Overview", "PILoop", "Pairs", "paired_loops"]
