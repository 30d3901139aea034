"""The terms of the weak form: each interaction's gain and loss, on each of its smooth branches."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from ...analysis import (
    MAX_BRANCHES,
    Box,
    Branch,
    Condition,
    TooManyCases,
    breakpoints,
    compares_states,
    holds,
    is_multilinear,
    separate_time,
    smooth_branches,
    timed_parts,
)
from ...errors import ModelError
from ...formula import Formula, Tape
from ...model import Model, Rule
from .feedback import Localiser

MAX_CONDITIONS = 24
_ONE, _IDENTITY = Formula.number(1.0), Formula.variable("x")


@dataclass(frozen=True)
class Term:
    """Encounters at `factor(t) * rate` where all `conditions` hold, with the outcome `phi`.

    A gain puts them into the target, and takes their mass from the panels that they left. A loss
    takes the rest of the agents' shape from there, and has phi = x. A birth is a gain that takes
    nothing, and a death is a loss that takes the mass too.
    """

    rule: Rule
    is_loss: bool
    phi: Formula
    rate: Formula
    conditions: tuple[Condition, ...]
    factor: Formula

    @property
    def target(self) -> int:
        return self.rule.agent if self.is_loss else self.rule.target

    @cached_property
    def use_of_mass(self) -> tuple[bool, bool]:
        """Whether it takes mass from the agent's cell, and whether it adds none in all."""
        return not self.is_loss, self.rule.effect == "move"

    @property
    def formulas(self) -> tuple[Formula, ...]:
        return (self.phi, self.rate, *(formula for formula, _ in self.conditions))

    @property
    def variables(self) -> frozenset[str]:
        """What the integrals depend on. With t among them, they change as time goes on."""
        return frozenset().union(*(formula.variables for formula in self.formulas))

    @cached_property
    def inputs(self) -> list[int]:
        """The numbers of the quantities that the integrals depend on."""
        return sorted({number for formula in self.formulas for number in formula.inputs})

    @cached_property
    def rate_within(self) -> Formula:
        """The rate, and 0 where the conditions fail."""
        tape = Tape()
        rate = self.rate.on(tape)
        for condition in self.conditions:
            rate = holds(condition, tape).where(rate, 0.0)
        return Formula.of(rate)

    @cached_property
    def whole_rate(self) -> Formula:
        """The same with its factor."""
        tape = Tape()
        return Formula.of(self.rate_within.on(tape) * self.factor.on(tape))

    @cached_property
    def timed_parts(self) -> tuple[Formula, ...]:
        """The formulas in t alone through which time enters the integrals."""
        return tuple(part for formula in self.formulas for part in timed_parts(formula))


def _chance(conditions: list[Condition]) -> float:
    """The probability that conditions on z alone all hold."""
    tape = Tape()
    product = tape.constant(1.0)
    for condition in conditions:
        product = product * holds(condition, tape)
    indicator = Formula.of(product)
    edges = [0.0, *breakpoints(indicator, "z", (0.0, 1.0)), 1.0]
    return sum((b - a) * float(indicator(z=(a + b) / 2)) for a, b in pairwise(edges))


def _factored(term: Term) -> Iterator[Term]:
    """Move what depends on time alone, or on a coin toss alone, out of the integrals."""
    timed = [item for item in term.conditions if item[0].variables == {"t"}]
    tosses = [item for item in term.conditions if item[0].variables == {"z"}]
    rest = tuple(item for item in term.conditions if item not in timed + tosses)
    if "z" in replace(term, conditions=rest).variables or not all(
        is_multilinear(formula) for formula, _ in tosses
    ):
        rest, tosses = (*rest, *tosses), []
    chance = _chance(tosses) if tosses else 1.0
    products = separate_time(term.rate) or [(_ONE, term.rate)]
    for time, state in products if chance > 0 else ():
        tape = Tape()
        factor = time.on(tape) * chance
        for condition in timed:
            factor = holds(condition, tape).where(factor, 0.0)
        yield replace(term, rate=state, conditions=rest, factor=Formula.of(factor))


def has_jumps(rule: Rule) -> bool:
    """Whether the rate or phi may jump as x or y changes."""
    return compares_states(rule.rate) or compares_states(rule.phi)


def _terms_of_rule(rule: Rule, box: Box, localiser: Localiser, with_loss: bool) -> Iterator[Term]:
    rate = localiser.replaced(rule.agent, rule.rate)
    outcomes = [] if rule.effect == "death" else [(False, *each) for each in rule.with_one_draw()]
    if rule.effect != "birth" and with_loss:
        outcomes.append((True, _IDENTITY, _ONE))
    for is_loss, phi, weight in outcomes:
        tape = Tape()
        weighted = Formula.of(rate.on(tape) * weight.on(tape))
        whole = Branch(weighted, localiser.replaced(rule.agent, phi), box)
        for branch in smooth_branches(whole):
            if len(branch.conditions) > MAX_CONDITIONS:
                raise TooManyCases
            yield from _factored(
                Term(rule, is_loss, branch.phi, branch.rate, branch.conditions, _ONE)
            )


def terms_of(
    model: Model, rule: Rule, t_end: float, localiser: Localiser, with_loss: bool = False
) -> list[Term]:
    """A one-sided rule's terms. A loss at an even rate is among them only `with_loss`."""
    loses = with_loss or not rule.has_even_rate
    try:
        return list(_terms_of_rule(rule, model.box(rule, t_end), localiser, loses))
    except TooManyCases:
        raise ModelError(
            f"{rule.label}: phi and the rate have more cases than Galerkin takes "
            f"({MAX_BRANCHES}, with {MAX_CONDITIONS} conditions each). Use fewer "
            "comparisons, abs, min and max, or use the method Agents.",
            ("interaction", [each.label for each in model.rules].index(rule.label), "phi"),
        ) from None


class WeakForm(NamedTuple):
    """Every term of a model, the rules whose loss is at an even rate, and the local averages."""

    terms: list[Term]
    even: list[Rule]
    localiser: Localiser


def weak_form(model: Model, t_end: float) -> WeakForm:
    form = WeakForm([], [], Localiser(model))
    for rule in model.sides:
        form.terms.extend(terms_of(model, rule, t_end, form.localiser))
        if rule.has_even_rate and rule.effect != "birth" and rule.rate.constant != 0:
            form.even.append(rule)
    return form
