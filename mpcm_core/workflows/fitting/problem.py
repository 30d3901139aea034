"""The likelihood as a function of the free parameters. It is small, and travels to workers."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...errors import ModelError, SolveError, Stop, quote, suggest
from ...formula import spell_out
from ...methods import Method, snapshots, solve
from ...model import Model, Parameter
from ...numerics import Array
from ...results import Solution
from .terms import Term

# Without a min or a max, the search goes this many of the slider's lengths beyond it.
_REACH = 100.0
# The step of a finite difference, as a share of the parameter's size. It is far above what a change
# of mesh does, so the optimum does not jitter. A simulation's noise needs a wider one.
_STEP, _NOISY_STEP = 2e-3, 0.1


def free_parameters(model: Model, names: Iterable[str] | str | None) -> tuple[Parameter, ...]:
    """The parameters of those names, or all of them."""
    if names is None:
        return model.parameters
    parts, found = {part.name: part for part in model.parameters}, {}
    for typed in names if isinstance(names, Iterable) and not isinstance(names, str) else [names]:
        name = spell_out(typed) if isinstance(typed, str) else None
        if name not in parts:
            raise ModelError(
                f"The model has no parameter {quote(typed)}. {suggest(typed, parts)}", ("free",)
            )
        found[name] = parts[name]
    return tuple(found.values())


class Trial(NamedTuple):
    """The parameters' values, and each term's predictions there."""

    values: Array
    predicted: tuple[Array, ...]
    log_likelihood: float


@dataclass(frozen=True, eq=False)
class Problem:
    """A model, the parameters that are free in it, and the terms that judge them."""

    model: Model
    method: Method
    free: tuple[Parameter, ...]
    terms: tuple[Term, ...]

    @property
    def names(self) -> list[str]:
        return [part.name for part in self.free]

    @cached_property
    def times(self) -> Array:
        return np.unique(np.concatenate([[0.0], *(term.times for term in self.terms)]))

    @cached_property
    def ranges(self) -> Array:
        """The ends of the sliders, as (2, parameters). Starts are drawn between them."""
        ends = np.array([part.range for part in self.free]).reshape(-1, 2).T
        for index, part in enumerate(self.free):
            if part.min is not None and ends[0, index] < part.min:
                ends[:, index] += part.min - ends[0, index]
        return ends

    @cached_property
    def lengths(self) -> Array:
        return np.asarray(self.ranges[1] - self.ranges[0])

    @cached_property
    def unbounded(self) -> np.ndarray:
        """Which ends have no min or max, as (2, parameters)."""
        ends = [[part.min is None, part.max is None] for part in self.free]
        return np.array(ends, bool).reshape(-1, 2).T

    @cached_property
    def bounds(self) -> Array:
        return np.asarray(self.ranges + self.unbounded * np.outer([-_REACH, _REACH], self.lengths))

    @cached_property
    def ceiling(self) -> float:
        """The log-likelihood of a model that matches the data exactly."""
        return sum(term.log_likelihood(term.perfect) for term in self.terms)

    @property
    def is_noisy(self) -> bool:
        return "seed" in self.method.settings()

    def steps(self, values: Array) -> Array:
        usual = np.array([abs(part.value) for part in self.free])
        sizes = np.maximum(np.abs(values), 0.1 * np.where(usual > 0, usual, self.lengths))
        sizes = np.minimum(sizes, self.bounds[1] - self.bounds[0])
        return np.asarray(sizes * (_NOISY_STEP if self.is_noisy else _STEP))

    def at(self, values: Array) -> Model:
        return self.model.with_parameters(**dict(zip(self.names, values.tolist(), strict=True)))

    def solve(self, values: Array, stop: Stop | None, also: ArrayLike = ()) -> Solution:
        """At the times of the data, and `also` at others."""
        model, times = self.at(values), np.union1d(self.times, also)
        if self.is_noisy:
            return solve(model, self.method, times, stop=stop)
        return Solution(model, self.method, list(snapshots(model, self.method, times, stop)))

    def judge(self, values: Array, solution: Solution) -> Trial:
        predicted = tuple(term.predict(solution) for term in self.terms)
        pairs = zip(self.terms, predicted, strict=True)
        return Trial(values, predicted, sum(term.log_likelihood(own) for term, own in pairs))

    def linearised(self, trial: Trial) -> tuple[Array, Array]:
        """The scales and the residuals of all terms, end to end."""
        pairs = zip(self.terms, trial.predicted, strict=True)
        scales, residuals = zip(*(term.linearised(own) for term, own in pairs), strict=True)
        return np.concatenate(scales), np.concatenate(residuals)

    def by_term(self, trial: Trial, rows: Array) -> list[Array]:
        """Cut an array that has the terms end to end."""
        return np.split(rows, np.cumsum([len(own) for own in trial.predicted])[:-1])


@dataclass
class Tally:
    """How many points were tried, how many of them failed, and why the first did."""

    solves: int = 0
    failures: int = 0
    cause: str = ""

    def add(self, other: "Tally") -> None:
        self.solves += other.solves
        self.failures += other.failures
        self.cause = self.cause or other.cause


def change(trial: Trial, other: Trial) -> Array:
    """How the predictions differ in the other trial, end to end."""
    return np.concatenate(other.predicted) - np.concatenate(trial.predicted)


@dataclass
class Trials:
    """Tries points of a problem. One at which the model is invalid or its run stops gives None.

    `seen` is shown every other, with its solution.
    """

    problem: Problem
    stop: Stop | None = None
    tally: Tally = field(default_factory=Tally)
    seen: Callable[[Problem, Trial, Solution], None] | None = None

    def __call__(self, values: Array) -> Trial | None:
        self.tally.solves += 1
        try:
            solution = self.problem.solve(values, self.stop)
            trial = self.problem.judge(values, solution)
        except (ModelError, SolveError) as error:
            self.tally.add(Tally(0, 1, str(error)))
            return None
        if self.seen is not None:
            self.seen(self.problem, trial, solution)
        return trial

    def of(self, **changes: object) -> "Trials":
        """Trials of a changed problem, which count towards the same tally."""
        return replace(self, problem=replace(self.problem, **changes))  # type: ignore[arg-type]

    def slopes(self, trial: Trial, indices: Sequence[int], central: bool = False) -> Array:
        """dm/dθ for those parameters, as (predictions, parameters). 0 if no step is possible."""
        low, high = self.problem.bounds
        found = np.zeros((sum(map(len, trial.predicted)), len(indices)))
        for column, index in enumerate(indices):
            step, sides = self.problem.steps(trial.values)[index], list[Array]()
            for move in (step, -step):
                values = trial.values.copy()
                values[index] += move
                wanted = (central or not sides) and low[index] <= values[index] <= high[index]
                if wanted and (other := self(values)):
                    sides.append(change(trial, other) / move)
            found[:, column] = np.mean(sides, axis=0) if sides else 0.0
        return found
