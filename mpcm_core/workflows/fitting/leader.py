"""The best point so far, for a caller who watches a fit or may stop it."""

import math
from collections.abc import Callable

from ...results import Solution
from .problem import Problem, Trial

Improved = Callable[[dict[str, float], float], object]


class Leader:
    def __init__(self, problem: Problem, improved: Improved) -> None:
        self._problem, self._improved, self._height = problem, improved, -math.inf

    def see(self, problem: Problem, trial: Trial, solutions: list[Solution]) -> None:
        """Take a trial of any stage. One on blurred waves is judged again on the real ones."""
        whole = self._problem
        # Other stages leave data out, or vary the initial density.
        if problem.model is whole.model and len(problem.terms) == len(whole.terms):
            self.offer(
                trial if problem.terms == whole.terms else whole.judge(trial.values, *solutions)
            )

    def offer(self, trial: Trial) -> None:
        if trial.log_likelihood > self._height:
            self._height = trial.log_likelihood
            values = dict(zip(self._problem.names, trial.values.tolist(), strict=True))
            self._improved(values, trial.log_likelihood)
