"""Checks on what a model's formulas do, with the messages that say how to put them right."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..analysis import Box, bounds_over, divisors, is_comparison, without_gaps
from ..errors import ModelError, Place, quote
from ..formula import Formula, Tape, compile_formula, names_in, parse
from . import limits
from .domain import Domain
from .faults import Allowed, Fault, Verdict, judge, judge_with_noise
from .initial import InitialDensity, resolve
from .parts import Interaction, Subsystem, Table
from .rules import Rule, box_of
from .start import initial_guesses, typical_agents
from .vocabulary import Vocabulary, needed_by, reading

# A formula that touches 0, such as 1 - x - (1 - x), may round to just below it.
_ALMOST_ZERO = -1e-14
_NOWHERE, _EVER = (0.0, 0.0), (0.0, limits.MAX_TIME)
_NOT_FINITE = "Look for a division by 0, or a log, root or power of a number that is not positive."
COMPARISON_AS_PHI = (
    "A comparison is 0 or 1, and phi is the new state. Put the condition in the rate, or write "
    "where(condition, new state, x)."
)


class Context(NamedTuple):
    """The rest of the model, as the check of an interaction needs it.

    Without `initials`, formulas that use quantities are not checked.
    """

    words: Vocabulary
    domains: Sequence[Domain]
    initials: Sequence[InitialDensity] | None


def remedy_for(source: object, values: Mapping[str, float], *more: str) -> str:
    """The start of a remedy, naming the parameters that a formula, or `more` of them, use."""
    texts = [text for text in (source, *more) if isinstance(text, str)]
    used = set().union(*(names_in(parse(text)) for text in texts))
    named = [f"{name} (now {value:g})" for name, value in values.items() if name in used]
    return f"Change {' or '.join(named or ['the formula'])}"


def _sign_error(fault: Fault, ceiling: float, what: str, remedy: str, place: Place) -> ModelError:
    if -math.inf < fault.value < 0:
        return ModelError(
            f"{what} {fault}, and must not be negative. {remedy}, or wrap it in max(..., 0).", place
        )
    return ModelError(
        f"{what} {fault}, and must be finite (at most {ceiling:g}). {_NOT_FINITE}", place
    )


def _check_sign(
    formula: Formula, domain: Domain | None, what: str, place: Place, remedy: str
) -> None:
    """Check a density on a domain, or without one a mass."""
    ceiling = limits.MAX_DENSITY if domain else limits.MAX_MASS
    box = ((domain or _NOWHERE)[:], _NOWHERE, _NOWHERE, _NOWHERE)
    if fault := judge(formula, box, Allowed(_ALMOST_ZERO, ceiling)).fault:
        fault = Fault(fault.value, dict(zip("u", fault.point.values(), strict=False)))
        raise _sign_error(fault, ceiling, what, remedy, place)


def density_of(
    source: Formula | Table, typed: object, domain: Domain, what: str, place: Place, remedy: str
) -> InitialDensity:
    """A density checked and resolved. The arguments but `source` and `domain` are for errors."""
    if isinstance(source, Table):
        return resolve(source, domain)
    _check_sign(source, domain, what, place, remedy)
    with reading(what, typed, place):
        return resolve(source, domain)


def initial_density(
    index: int, part: Subsystem, domain: Domain, values: Mapping[str, float]
) -> InitialDensity:
    """A subsystem's initial density, checked, resolved and scaled."""
    what, place = f"Subsystem {quote(part.name)}", ("subsystem", index, "initial")
    typed, about = part.initial, f"{what}: initial"
    if isinstance(typed, Mapping):
        raise ModelError(f"{about} is given by place, and the model has no [places].", place)
    with reading(about, typed, place):
        source = typed if isinstance(typed, Table) else compile_formula(typed, ["u"], values)
    density = density_of(source, typed, domain, about, place, remedy_for(typed, values))
    if part.mass is None:
        return density
    about, here = f"{what}: mass", ("subsystem", index, "mass")
    with reading(about, part.mass, here):
        formula = compile_formula(part.mass, [], values)
    _check_sign(formula, None, about, here, remedy_for(part.mass, values))
    mass = max(float(formula()), 0.0)
    if mass > 0 and not density.mass > 1e-250:
        raise ModelError(
            f"{what}: initial is 0 all over the domain {domain}, so it cannot be scaled to mass "
            f"{mass:g}. Move it into the domain, or set mass to 0.",
            place,
        )
    return density.with_mass(mass)


def _judge(formula: Formula, rule: Rule, context: Context, box: Box, allowed: Allowed) -> Verdict:
    """The verdict on one of a rule's formulas, with its quantities as they are at the start."""
    draws = {k: (context.words.noise_names[k], noise) for k, noise in rule.draws.items()}
    if not (quantities := needed_by([formula], rule.quantities)):
        return judge_with_noise(formula, box, allowed, draws)
    if context.initials is None:
        return Verdict()
    # An average around x means nothing far from all agents, so it is tried where they are.
    is_local = any(quantity.is_local for quantity in quantities.values())
    if is_local and not context.initials[rule.agent].mass:
        return Verdict()
    places = typical_agents(context.initials[rule.agent], 5) if is_local else np.zeros(1)
    verdict = Verdict()
    for x in places.tolist():
        first = None
        here = ((x, x) if is_local else box[0], *box[1:3], _NOWHERE)
        for values in initial_guesses(quantities, context.initials, np.array(x)):
            fixed = formula.given({number: float(value) for number, value in values.items()})
            verdict = judge_with_noise(fixed, here, allowed, draws)
            if not verdict.fault or (is_local and not math.isfinite(verdict.fault.value)):
                break
            first = first or Fault(verdict.fault.value, verdict.fault.point | {"t": 0.0})
        else:
            if first:
                return Verdict(first)
    return Verdict(has_gaps=verdict.has_gaps and not is_local)


def _checked_rate(
    rule: Rule, part: Interaction, place: Place, context: Context, box: Box
) -> Formula:
    verdict = _judge(rule.rate, rule, context, box, Allowed(_ALMOST_ZERO, limits.MAX_RATE))
    if verdict.fault:
        remedy, what = remedy_for(part.rate, context.words.values), f"{rule.label}: rate"
        raise _sign_error(verdict.fault, limits.MAX_RATE, what, remedy, (*place, "rate"))
    # A gap may open after `box` ends, as in sin(t - 5) / (t - 5).
    later = (each for each in divisors(rule.rate) if "t" in each.variables and not each.inputs)
    may_open = any(
        low <= 0 <= high for low, high in (bounds_over(d, (*box[:3], _EVER)) for d in later)
    )
    return without_gaps(rule.rate) if verdict.has_gaps or may_open else rule.rate


def _checked_phi(
    rule: Rule, part: Interaction, place: Place, context: Context, box: Box, target: int
) -> Formula:
    """`phi` or `partner_phi`, whichever `place` ends in."""
    key, domain, words = str(place[-1]), context.domains[target], context.words
    phi: Formula = getattr(rule, key)
    low, high = (-math.inf, math.inf) if domain.periodic else domain
    verdict = _judge(phi, rule, context, box, Allowed(low, high, True))
    if (verdict.fault or verdict.has_gaps) and not rule.rate.constant:
        tape = Tape()  # Encounters that never happen cannot lose mass.
        # Time and the quantities move on, and t may stand for a draw.
        rate = rule.rate.substitute(t=box[3][1]) if phi.inputs & rule.draws.keys() else rule.rate
        reached = (rate.on(tape) <= 0).where(min(max(low, 0.0), high), phi.on(tape))
        verdict = _judge(Formula.of(reached), rule, context, box, Allowed(low, high, True))
    if not (fault := verdict.fault):
        return without_gaps(phi) if verdict.has_gaps else phi
    what = f"{rule.label}: {key} {fault}"
    if not math.isfinite(fault.value):
        raise ModelError(f"{what}, and must be finite. {_NOT_FINITE}", place)
    noise = [words.noise[words.noise_names[k]] for k in sorted(phi.inputs & rule.draws.keys())]
    if domain.is_finite:
        clipped = f"clip(..., {low:g}, {high:g})"
    else:
        clipped = f"max(..., {low:g})" if high == math.inf else f"min(..., {high:g})"
    remedy = f"{remedy_for(getattr(part, key), words.values, *noise)}, or wrap {key} in {clipped}."
    if is_comparison(phi):
        remedy = COMPARISON_AS_PHI
    elif noise:
        remedy += " Or widen the domain, which may be [-inf, inf]: every possible draw must fit."
    raise ModelError(
        f"{what}, outside the domain {domain} of {quote(words.names[target])}, so mass would be "
        f"lost. {remedy}",
        place,
    )


def check_rule(index: int, part: Interaction, rule: Rule, context: Context, t_end: float) -> Rule:
    """Up to `t_end`, the rate is finite and not negative, and phi stays in its target's domain.

    Returns the rule, with a value for each formula at any isolated points where it had none.
    """
    place, box = ("interaction", index), box_of(rule.agent, rule.partner, context.domains, t_end)
    rate = _checked_rate(rule, part, place, context, box)
    phi = _checked_phi(rule, part, (*place, "phi"), context, box, rule.target)
    partner_phi = None
    if rule.partner is not None and rule.partner_phi is not None:
        partner_phi = _checked_phi(rule, part, (*place, "partner_phi"), context, box, rule.partner)
    return replace(rule, rate=rate, phi=phi, partner_phi=partner_phi)


def check_preference(
    index: int, part: Interaction, rule: Rule, context: Context, t_end: float
) -> None:
    """Up to `t_end`, a rule's preference is finite and not negative."""
    if rule.preference is None:
        return
    box, ceiling = (_NOWHERE, _NOWHERE, _NOWHERE, (0.0, t_end)), limits.MAX_DENSITY
    if fault := _judge(rule.preference, rule, context, box, Allowed(_ALMOST_ZERO, ceiling)).fault:
        remedy, place = remedy_for(part.preference, context.words.values), ("interaction", index)
        what = f"{rule.label}: preference"
        raise _sign_error(fault, ceiling, what, remedy, (*place, "preference"))


def rule_warnings(rules: Iterable[Rule]) -> Iterator[str]:
    """Rules that are valid, and yet more likely a slip than meant."""
    for rule in rules:
        for side in rule.one_sided():
            pairwise = {"x", "y"} <= side.phi.variables and not side.draw_count
            if pairwise and is_comparison(side.phi):
                yield f"{rule.label} sends every agent to 0 or 1. {COMPARISON_AS_PHI}"
