"""Which places share the integrals of a rule.

A factor of the rate may differ between places at no cost. A value anywhere else makes a group of
places for each of its numbers, and a quantity there leaves every place on its own.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from ....formula import Formula, Tape
from ....model import Model, Rule
from ....numerics import Indices
from ...places import Versions, refusal
from ..feedback import Localiser
from ..limits import MAX_OWN_INTEGRALS
from ..terms import Term, terms_of


class Group(NamedTuple):
    """A term, and the places whose rule it is. With `inputs`, each has its own integrals."""

    term: Term
    members: Indices


def is_plain(model: Model, rule: Rule) -> bool:
    """Whether `plain_moves` does all of a rule."""
    keeps_rows = rule.keeps_state and rule.agent == rule.target
    needs_no_mesh = rule.effect == "death" or rule.target in model.mixtures
    return rule.has_even_rate and (keeps_rows or needs_no_mesh)


def _with_unit_rate(term: Term) -> Term:
    """With a constant rate in the factor, so rules that differ only in it share integrals."""
    if term.rate.constant is None:
        return term
    factor = Formula.of(term.factor.on(Tape()) * term.rate.constant)
    return replace(term, rate=Formula.number(1.0), factor=factor)


def _groups_of(
    model: Model, rule: Rule, t_end: float, localiser: Localiser, versions: Versions
) -> Iterator[Group]:
    count, terms = len(model.places or ()), terms_of(model, rule, t_end, Localiser(model))
    inputs = {number for term in terms for number in term.inputs}
    values = {number for number, quantity in rule.quantities.items() if quantity.value}
    if count > MAX_OWN_INTEGRALS and inputs - values:
        raise refusal(
            model,
            rule,
            "a quantity in phi, or inside a part of the rate that uses states, gives each place "
            f"its own integrals at every step. Galerkin takes that for up to "
            f"{MAX_OWN_INTEGRALS:,} places, and there are {count:,}. Use the method Agents.",
        )
    for numbers, members in versions.of(rule, inputs):
        own = replace(rule, rate=rule.rate.given(numbers), phi=rule.phi.given(numbers))
        # A rate that the values have made even still has its loss among the terms.
        for term in terms_of(model, own, t_end, localiser, with_loss=not rule.has_even_rate):
            yield Group(_with_unit_rate(replace(term, rule=rule)), members)


def groups_of(model: Model, t_end: float, localiser: Localiser) -> list[Group]:
    """The terms of every rule that needs integrals."""
    rules = [rule for rule in model.sides if not is_plain(model, rule)]
    versions = Versions(model)
    return [
        group for rule in rules for group in _groups_of(model, rule, t_end, localiser, versions)
    ]
