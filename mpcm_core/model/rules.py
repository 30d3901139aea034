"""Interactions in the form that methods evaluate."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ..analysis import Box
from ..errors import ModelError
from ..formula import Formula
from ..formula import operations as ops
from .domain import Domain
from .floors import with_finite_floors
from .noise import Noise
from .parts import Interaction
from .quantities import Quantity
from .vocabulary import Vocabulary, needed_by, reading


@dataclass(frozen=True)
class Rule:
    """An interaction with its subsystems as indices, and its formulas ready to evaluate.

    `phi` is within the target's domain up to round-off, but only where `rate` is above 0.
    Elsewhere it may be anything, NaN included. On a circle it includes the wrapping. A formula that
    uses quantities is checked only with their initial values, so methods must watch it.

    A "birth" leaves the agent as it is and puts a new one at `phi`. A "death" removes the agent,
    and its `phi` is x. With `partner_phi` the partner moves too, within its own subsystem.
    `draws` and `quantities` say what the formulas' inputs are, by number.

    With places, quantities are those of the agent's place p. `partner_from` is "here", or else
    "neighbours" for the partner density Σ weight(p, q) g_q. In the partner's side of such a rule it
    is "visitors": the density is Σ weight(q, p) g_q, and quantities are those of each place q.
    A rule with a `preference` travels: it lands in place q in proportion to weight(p, q) times the
    preference with the quantities of q, or in p if all of those are 0.
    """

    agent: int
    partner: int | None
    target: int
    rate: Formula
    phi: Formula
    label: str
    effect: str = "move"
    partner_phi: Formula | None = None
    draws: dict[int, Noise] = field(default_factory=dict, hash=False)
    quantities: dict[int, Quantity] = field(default_factory=dict, hash=False)
    partner_from: str = "here"
    preference: Formula | None = None

    @property
    def formulas(self) -> tuple[Formula, ...]:
        return self.rate, self.phi, *filter(None, (self.partner_phi, self.preference))

    @property
    def has_even_rate(self) -> bool:
        """Whether all agents leave at the same rate, so that their loss needs no integral."""
        return self.rate.variables <= {"t"}

    @property
    def keeps_state(self) -> bool:
        """Whether phi is x."""
        return self.phi == Formula.variable("x")

    @property
    def is_idle(self) -> bool:
        """Whether the agent stays as and where it is."""
        unmoved = self.keeps_state and self.target == self.agent
        return unmoved and self.effect == "move" and self.preference is None

    @property
    def draw_count(self) -> int:
        """The random numbers in `phi`: its named noise, and z."""
        uses_z = any(step[0] == ops.VARIABLE and step[1] == 2 for step in self.phi.steps)
        return len(self.phi.inputs & self.draws.keys()) + uses_z

    def one_sided(self) -> tuple["Rule", ...]:
        """Rules in which only the agent changes, and which do to the densities what this does."""
        if self.partner_phi is None or self.partner is None:
            return (self,)
        swapped = {"x": Formula.variable("y"), "y": Formula.variable("x")}
        mirror = replace(
            self,
            agent=self.partner,
            partner=self.agent,
            target=self.partner,
            rate=self.rate.substitute(**swapped),
            phi=self.partner_phi.substitute(**swapped),
            effect="move",
            partner_from="here" if self.partner_from == "here" else "visitors",
            preference=None,
        )
        return tuple(_tidied(replace(rule, partner_phi=None)) for rule in (self, mirror))

    def with_one_draw(self) -> tuple[tuple[Formula, Formula], ...]:
        """Pairs (phi, weight) without named noise: E h(phi) = Σ ∫₀¹ weight(z) h(phi) dz."""
        if self.draw_count > 1:
            raise ModelError(
                f"{self.label} uses {self.draw_count} random numbers at once (z counts as one), "
                "and this method takes one. Use Agents."
            )
        for number in self.phi.inputs & self.draws.keys():
            pieces = self.draws[number].pieces
            return tuple((self.phi.given({number: value}), weight) for value, weight in pieces)
        return ((self.phi, Formula.number(1.0)),)


def _tidied(rule: Rule) -> Rule:
    """The rule with only the draws and quantities that its formulas use."""
    used = {number for formula in rule.formulas for number in formula.inputs}
    draws = {number: noise for number, noise in rule.draws.items() if number in used}
    return replace(rule, draws=draws, quantities=needed_by(rule.formulas, rule.quantities))


def box_of(agent: int, partner: int | None, domains: Sequence[Domain], t_end: float) -> Box:
    """The ranges of x, y, z and t in an encounter."""
    other = (0.0, 0.0) if partner is None else domains[partner][:]
    return domains[agent][:], other, (0.0, 1.0), (0.0, t_end)


def make_rule(index: int, part: Interaction, words: Vocabulary, domains: Sequence[Domain]) -> Rule:
    """An interaction with its formulas read. `check_rule` looks at their values."""
    meeting = "on their own" if part.partner is None else f"meet {part.partner}"
    label = f"Interaction {index + 1} ({part.agent} {meeting})"
    agent, target = words.names.index(part.agent), words.names.index(part.target or part.agent)
    partner = None if part.partner is None else words.names.index(part.partner)
    states, box = ["x"] if partner is None else ["x", "y"], box_of(agent, partner, domains, 0.0)

    def read(key: str, last: str) -> Formula:
        with reading(f"{label}: {key}", getattr(part, key), ("interaction", index, key)):
            formula = words.read(getattr(part, key), [*states, last])
            used = needed_by([formula], words.measured).values()
            if key != "phi" and part.partner_phi is not None and any(q.is_local for q in used):
                raise ModelError(
                    "with partner_phi, only phi can use an average around x. Give the partner's "
                    "move an interaction of its own."
                )
            return formula

    rate, phi = read("rate", "t"), domains[target].wrapped(read("phi", "z"), box)
    partner_phi = None
    if partner is not None and part.partner_phi is not None:
        partner_phi = domains[partner].wrapped(read("partner_phi", "z"), box)
        partner_phi = with_finite_floors(partner_phi, words, box)
    rate, phi = (with_finite_floors(formula, words, box) for formula in (rate, phi))
    preference = None
    if part.to != "here":
        source = 1.0 if part.preference is None else part.preference
        with reading(f"{label}: preference", source, ("interaction", index, "preference")):
            preference = words.read(source, ["t"])
    inputs = words.draws, words.measured, part.partner_from, preference
    return _tidied(
        Rule(agent, partner, target, rate, phi, label, part.effect, partner_phi, *inputs)
    )
