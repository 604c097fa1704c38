"""What an agent can find out about its own closed loop, with no plant."""

import pandas as pd
from numpy.typing import ArrayLike

from controllers._check.report import CheckReport
from controllers._design.report import StabilityReport
from controllers._nmpc.view import AgentView
from controllers._pi import PIAgent
from controllers._problem.arguments import as_rows, check_count


class AgentAnalysis(AgentView):
    def stability_report(
        self,
        u: ArrayLike | None = None,
        y: ArrayLike | None = None,
        *,
        n_samples: int = 2000,
        seed: int = 0,
    ) -> StabilityReport:
        """Sampled evidence, not proof, of stability: margins, and the paper's assumptions.

        Parameters
        ----------
        u : array-like of shape (n, m + d), default=None
            The inputs of one run, in the model's order and units, for the prediction error.
        y : array-like of shape (n, p), default=None
            Its outputs.
        n_samples : int, default=2000
            The states to try on each level set of the terminal cost.
        seed : int, default=0
            Of the samples.

        Returns
        -------
        StabilityReport
            It prints as a summary.
        """
        from controllers._design.stability import check_stability

        log = None
        if u is not None or y is not None:
            model = self._model
            log = as_rows("y", y, model.output_names), as_rows("u", u, model.input_names)
        design = self._runner.design
        return check_stability(design, design.point(), log, n_samples, seed)

    def check(
        self,
        *,
        n_plants: int = 8,
        seed: int = 0,
        baseline: PIAgent | None = None,
        scenario: pd.DataFrame | None = None,
    ) -> CheckReport:
        """Try a copy of this controller in closed loop. That is evidence on the model, not proof.

        Each plant meets reference steps, the limits, disturbances and noise.

        Parameters
        ----------
        n_plants : int, default=8
            The first is the model itself, and the rest are drawn from its posterior.
        seed : int, default=0
            Of the draws and the noise.
        baseline : PIAgent, default=None
            To run on the same plants, with this controller's references, bounds and start in place
            of its own. It has no part in the verdict.
        scenario : DataFrame of shape (n, columns), default=None
            Your own in place of those, with a row for each sample. Its columns are measured
            inputs, or have names such as ``reference.level``, ``y_min.level``, ``y_max.level`` and
            ``input_cost.steam``. The controller has them all as previews.

        Returns
        -------
        CheckReport
            The verdict, the scores and the responses.
        """
        from controllers._check.check import check
        from controllers._check.replay import replay
        from controllers._nmpc.runner import Runner

        check_count("n_plants", n_plants, 1000)
        runner = Runner(self._runner.schedule, self._runner.library)
        if scenario is not None:
            return replay(self._runner.design, runner.restarted, scenario, n_plants, seed, baseline)
        return check(self._runner.design, runner.restarted, n_plants, seed, baseline)
