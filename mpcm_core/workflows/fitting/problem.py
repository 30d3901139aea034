"""The likelihood as a function of the free parameters. It is small, and travels to workers."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...errors import ModelError, SolveError, Stop, check_stop, quote, suggest
from ...formula import spell_out
from ...methods import Method, prepare, solve
from ...model import Model, Parameter, Subsystem
from ...numerics import Array
from ...results import Solution
from .terms import Term, Wave

# The step of a finite difference, as a share of the parameter's size. It is far above what a change
# of mesh does, so the optimum does not jitter. A simulation's noise needs a wider one.
_STEP, _NOISY_STEP = 2e-3, 0.1
# With this scale and the residual -1 / scale, a row adds its slope and next to no information.
_SLIGHT = 1e-3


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
    """The parameters' values, and each term's predictions there.

    If the problem has `redrawn` starts, the log-likelihood includes one `allowance` for them.
    """

    values: Array
    predicted: tuple[Array, ...]
    log_likelihood: float
    allowance: tuple[float, ...] = ()

    @property
    def rows(self) -> Array:
        """The predictions and the allowance, end to end."""
        return np.concatenate([*self.predicted, self.allowance])


@dataclass(frozen=True, eq=False)
class Problem:
    """A model, the parameters that are free in it, and the terms that judge them.

    `redrawn` are the subsystems as other samples would start them. With those, each trial adds back
    the log-likelihood that the samples' noise takes from it.

    `longest_steps` are for parameters in which the predictions bend within the usual step. `reach`
    is how many of its slider's lengths a parameter may go beyond an end that is no min or max.
    """

    model: Model
    method: Method
    free: tuple[Parameter, ...]
    terms: tuple[Term, ...]
    redrawn: tuple[tuple[Subsystem, ...], ...] = ()
    longest_steps: Mapping[str, float] = field(default_factory=dict)
    reach: float = 100.0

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
        beyond = np.outer([-self.reach, self.reach], self.lengths)
        return np.asarray(self.ranges + self.unbounded * beyond)

    @cached_property
    def ceiling(self) -> float:
        """The log-likelihood of an exact match with the data, and room for an allowance."""
        room = sum(term.size for term in self.terms if self.redrawn and isinstance(term, Wave))
        return sum(term.log_likelihood(term.perfect) for term in self.terms) + room

    @property
    def is_noisy(self) -> bool:
        return "seed" in self.method.settings()

    def steps(self, values: Array) -> Array:
        usual = np.array([abs(part.value) for part in self.free])
        sizes = np.maximum(np.abs(values), 0.1 * np.where(usual > 0, usual, self.lengths))
        sizes = np.minimum(sizes, self.bounds[1] - self.bounds[0])
        longest = [self.longest_steps.get(name, np.inf) for name in self.names]
        return np.minimum(sizes * (_NOISY_STEP if self.is_noisy else _STEP), longest)

    def at(self, values: Array) -> Model:
        return self.model.with_parameters(**dict(zip(self.names, values.tolist(), strict=True)))

    def solve(self, values: Array, stop: Stop | None, also: ArrayLike = ()) -> Solution:
        """At the times of the data, and `also` at others."""
        model, times = self.at(values), np.union1d(self.times, also)
        if self.is_noisy:
            return solve(model, self.method, times, stop=stop)
        # Not by `snapshots`, which would warn of head counts at trial points far from the result.
        check_stop(stop)
        method, times = prepare(model, self.method, times)
        return Solution(model, method, list(method.snapshots(model, times, stop)))

    @cached_property
    def variants(self) -> list["Problem"]:
        """The plain problem from each of the redrawn starts."""
        models = (replace(self.model, subsystems=parts) for parts in self.redrawn)
        return [replace(self, model=model, redrawn=()) for model in models]

    def solutions(self, values: Array, stop: Stop | None, also: ArrayLike = ()) -> list[Solution]:
        """The model's own, and then those of the variants."""
        return [self.solve(values, stop, also), *(own.solve(values, stop) for own in self.variants)]

    def judge(self, values: Array, solution: Solution, *others: Solution) -> Trial:
        predicted = tuple(term.predict(solution) for term in self.terms)
        pairs = list(zip(self.terms, predicted, strict=True))
        height = sum(term.log_likelihood(own) for term, own in pairs)
        if not others:
            return Trial(values, predicted, height)
        allowance = sum(
            term.allowance(own, np.array([term.predict(other) for other in others]))
            for term, own in pairs
            if isinstance(term, Wave)
        )
        return Trial(values, predicted, height + allowance, (allowance,))

    def linearised(self, trial: Trial) -> tuple[Array, Array]:
        """The scales and the residuals of a trial's `rows`."""
        pairs = zip(self.terms, trial.predicted, strict=True)
        scales, residuals = zip(*(term.linearised(own) for term, own in pairs), strict=True)
        slight = np.full(len(trial.allowance), _SLIGHT)
        return np.concatenate([*scales, slight]), np.concatenate([*residuals, -1 / slight])

    def by_term(self, trial: Trial, rows: Array) -> list[Array]:
        """Cut an array that is laid out as a trial's `rows`."""
        return np.split(rows, np.cumsum([len(own) for own in trial.predicted]))[:-1]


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
    """How the `rows` differ in the other trial."""
    return other.rows - trial.rows


@dataclass
class Trials:
    """Tries points of a problem. One at which the model is invalid or its run stops gives None.

    `seen` is shown every other, with its solutions.
    """

    problem: Problem
    stop: Stop | None = None
    tally: Tally = field(default_factory=Tally)
    seen: Callable[[Problem, Trial, list[Solution]], None] | None = None

    def __call__(self, values: Array) -> Trial | None:
        self.tally.solves += 1
        try:
            solutions = self.problem.solutions(values, self.stop)
            trial = self.problem.judge(values, *solutions)
        except (ModelError, SolveError) as error:
            self.tally.add(Tally(0, 1, str(error)))
            return None
        if self.seen is not None:
            self.seen(self.problem, trial, solutions)
        return trial

    def of(self, **changes: object) -> "Trials":
        """Trials of a changed problem, which count towards the same tally."""
        return replace(self, problem=replace(self.problem, **changes))  # type: ignore[arg-type]

    def slopes(self, trial: Trial, indices: Sequence[int], central: bool = False) -> Array:
        """dm/dθ for those parameters, as (predictions, parameters). 0 if no step is possible."""
        low, high = self.problem.bounds
        found = np.zeros((len(trial.rows), len(indices)))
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
