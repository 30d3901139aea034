"""What a model may use beyond agents that move on intervals. Each method takes some of these."""

from collections.abc import Iterator, Sequence

from ..errors import quote
from .domain import Domain
from .rules import Rule

FEATURES = frozenset(
    {"unbounded", "circle", "birth", "death", "partner_phi", "noise", "several draws"}
    | {"mass", "quantities", "local average", "places"}
)


def _of_rule(rule: Rule) -> Iterator[tuple[str, str]]:
    if rule.effect != "move":
        yield rule.effect, f"is a {rule.effect}"
    if rule.partner_phi is not None:
        yield "partner_phi", "moves the partner too"
    if rule.draws:
        yield "noise", "uses named noise"
    if any(side.draw_count > 1 for side in rule.one_sided()):
        yield "several draws", "uses more than one random number at once (z counts as one)"
    in_phi = {
        number for formula in (rule.phi, rule.partner_phi or rule.phi) for number in formula.inputs
    }
    for number, quantity in rule.quantities.items():
        if quantity.value is not None:
            continue
        if quantity.is_local:
            yield "local average", "uses an average around x"
        elif quantity.kind == "mass" and number not in in_phi:
            yield "mass", "uses mass() in its rate"
        else:
            yield (
                "quantities",
                f"uses {quantity.kind}() in {'phi' if number in in_phi else 'its rate'}",
            )


def features_of(
    names: Sequence[str], domains: Sequence[Domain], rules: Sequence[Rule], places: int = 0
) -> dict[str, str]:
    """Those of `FEATURES` that are used, each with a clause that says where it first is."""
    found: dict[str, str] = {"places": "The model has places"} if places else {}
    for name, domain in zip(names, domains, strict=True):
        if not domain.is_finite:
            found.setdefault(
                "unbounded", f"Subsystem {quote(name)} has the infinite domain {domain}"
            )
        if domain.periodic:
            found.setdefault("circle", f"Subsystem {quote(name)} lives on a circle")
    for rule in rules:
        for feature, clause in _of_rule(rule):
            found.setdefault(feature, f"{rule.label} {clause}")
    return found
