"""The paper's printed terminal cost and law, against those that its printed model gives."""

import numpy as np
import pandas as pd
from scipy.linalg import solve_discrete_are

from benchmarks._tables import report
from benchmarks.paper._study import Study

A = np.array([[3.124, -2.124, -0.078], [1, 0, 0], [0, 1, 0]])
B = np.array([[0.002], [0], [0]])
Q, R = 50 * np.eye(3), np.eye(1)
P = np.array([[1204, -2532, -6518], [-2532, 9278, 11739], [-6518, 11739, 42656]])
K = np.array([[3.384, -6.653, -0.077]])  # of the law u = K x


def printed_regulator(_: Study) -> None:
    cost = solve_discrete_are(A, B, Q, R)
    gain = -np.linalg.solve(R + B.T @ cost @ B, B.T @ cost @ A)
    regulators = {"printed": (P, K), "printed, -K": (P, -K), "solved": (cost, gain)}
    rows = {
        name: (p[0, 0], k[0, 0], np.abs(np.linalg.eigvals(A + B @ k)).max())
        for name, (p, k) in regulators.items()
    }
    columns = ["first entry of P", "first entry of K", "largest closed-loop eigenvalue"]
    report("paper-riccati", pd.DataFrame.from_dict(rows, orient="index", columns=columns), ".4g")
