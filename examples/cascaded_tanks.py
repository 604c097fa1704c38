"""Download the measured Cascaded Tanks record, and write its tests as first.csv and second.csv.

A pump fills a tank, which drains into a second one. Each log has the pump's voltage and the
reading of the second tank's level sensor. The data are by Schoukens, Mattsson, Wigren and Noël
(2016).

Needs ``pip install nonlinear-benchmarks``. Run it as ``python examples/cascaded_tanks.py``.
"""

import nonlinear_benchmarks
import numpy as np
import pandas as pd

SAMPLE_TIME = 4  # seconds


def main() -> None:
    tests = nonlinear_benchmarks.Cascaded_Tanks()
    for name, test in zip(["first", "second"], tests, strict=True):
        time = SAMPLE_TIME * np.arange(len(test.u))
        log = pd.DataFrame({"time (s)": time, "pump (V)": test.u, "level (V)": test.y})
        log.to_csv(f"{name}.csv", index=False)


if __name__ == "__main__":
    main()
