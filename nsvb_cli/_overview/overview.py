"""All that is said of a model's pairs, as numbers."""

from dataclasses import asdict, dataclass
from itertools import compress, product
from typing import Any, Self

import pandas as pd

from nsvb_cli._overview.pairs import Pairs
from nsvb_cli._overview.ranges import gains_over_range
from nsvb_cli._overview.simc import NoPairing, PILoop, paired_loops, single_loop


@dataclass(frozen=True, eq=False)
class Overview:
    """The ``paired`` loops are tuned to run together, and each ``single`` one to run alone."""

    pairs: Pairs
    ranges: pd.DataFrame | None
    relative_gains: pd.DataFrame | None
    paired: list[PILoop]
    single: list[PILoop]
    why_unpaired: str

    @classmethod
    def of(cls, pairs: Pairs) -> Self:
        model = pairs.model
        outputs, inputs = (
            model.output_names_,
            [*compress(model.input_names_, ~model.knowledge_.measured)],
        )
        try:
            paired, why = paired_loops(pairs, outputs, inputs), ""
        except NoPairing as reason:
            paired, why = [], str(reason)
        taken = {(loop.output, loop.input) for loop in paired}
        single = (
            single_loop(pairs, pair) for pair in product(outputs, inputs) if pair not in taken
        )
        relative = pairs.relative_gains(outputs, inputs)
        return cls(pairs, gains_over_range(pairs), relative, paired, [*filter(None, single)], why)

    def document(self) -> dict[str, Any]:
        steps = self.pairs.table.assign(shape=[each.words for each in self.pairs.shapes.values()])
        ranges, relative = self.ranges, self.relative_gains
        return {
            "step_responses": steps.reset_index().to_dict("records"),
            "gains_over_range": None if ranges is None else ranges.to_dict("records"),
            "relative_gains": None if relative is None else relative.to_dict("index"),
            "pi": [
                asdict(loop) | {"paired": loop in self.paired} for loop in self.paired + self.single
            ],
        }
