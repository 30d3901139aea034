"""Edits that one click makes, offered where the draft has a fault or a likely slip."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpcm_core import ModelError, Subsystem
from mpcm_core.model import (
    Domain,
    checked_density,
    head_count_notice,
    limits,
    parameter_name,
    resolve,
)
from mpcm_core.results import percent

from .draft import Draft
from .place_edits import with_value
from .presets import rescaled
from .review import Review
from .rows import InteractionRow, SubsystemRow, key
from .splitting import scaled
from .texts import UNIT, is_infinite, mentioned, read_formula, span, substituted, text_of, to_unit

_MOST_NAMES = 4  # offered for one formula at a time
# With less than this share of what it has on [0, 1], a density was meant for there.
_STRAY = 0.05


class Remedy(NamedTuple):
    field: str
    label: str
    draft: Draft
    reason: str = ""  # given where the field has no fault to explain it


def remedies(review: Review) -> list[Remedy]:
    found = [*_missing_parameters(review), *_head_counts(review)]
    for subsystem in review.draft.subsystems:
        if subsystem.id in review.domains and not subsystem.by_place:
            found += _misplaced_density(review, subsystem)
    for row in review.draft.interactions:
        for name in ("phi", "partner_phi"):
            if "outside the domain" in review.faults.get(key("interactions", row, name), ""):
                found += _escaping_rule(review, row, name)
    return found


def with_domain(draft: Draft, domain: Domain, row: SubsystemRow) -> Draft:
    """The draft with room for a domain in one subsystem. An infinite end has room already."""
    ends = zip(("low", "high"), (row.low, row.high), domain, strict=True)
    moved = {name: text_of(end) for name, text, end in ends if not is_infinite(text)}
    return draft.with_row("subsystems", row, **moved)


def with_domain_of(draft: Draft, source: SubsystemRow, *rows: SubsystemRow) -> Draft:
    for row in rows:
        draft = draft.with_row(
            "subsystems", row, low=source.low, high=source.high, ends=source.ends
        )
    return draft


def _takes_values(field: str) -> bool:
    """A value can use only those above it, and a new one comes last."""
    return not field.startswith(("noise", "values")) and not field.endswith(("low", "high"))


def _missing_parameters(review: Review) -> Iterator[Remedy]:
    draft = review.draft
    known = draft.symbols
    for field, text in draft.formulas():
        if (
            field not in review.faults
            or is_infinite(text)
            or len(draft.parameters) >= limits.MAX_PARAMETERS
        ):
            continue
        missing = []
        for name in mentioned(text):
            with suppress(ModelError):
                missing += [parameter_name(name)] * (name not in known)
        for name in missing[:_MOST_NAMES]:
            yield Remedy(field, f"Add parameter {name}", draft.with_parameter(name))
            if (
                draft.geography
                and _takes_values(field)
                and len(draft.values) < limits.MAX_PLACE_VALUES
            ):
                yield Remedy(field, f"Add place value {name}", with_value(draft, name))
            if field.endswith("phi") and len(draft.noise) < limits.MAX_DEFINITIONS:
                yield Remedy(field, f"Add noise {name}", draft.with_definition("noise", name))


def _head_counts(review: Review) -> Iterator[Remedy]:
    if review.model is None or not (reason := head_count_notice(review.model)):
        return
    draft, places = review.draft, len(review.places or [None])
    for row in draft.subsystems:
        masses = (
            review.by_place[row.id].masses if review.places else [review.densities[row.id].mass]
        )
        if not row.mass.strip() and np.ptp(masses):
            return  # No one number in the field could keep the places' proportions.
        mass = row.mass.strip() or text_of(masses[0])
        draft = draft.with_row(
            "subsystems", row, mass=scaled(mass, places / review.model.total_mass)
        )
    largest = max(draft.subsystems, key=lambda row: review.densities[row.id].mass)
    yield Remedy(key("subsystems", largest, "mass"), "Turn the masses into shares", draft, reason)


def _misplaced_density(review: Review, row: SubsystemRow) -> Iterator[Remedy]:
    draft, domain = review.draft, review.domains[row.id]
    field = key("subsystems", row, "initial")
    if row.table:
        states = row.table.states
        whole = float(np.trapezoid(row.table.densities, states))
        if (lost := whole - resolve(row.table, domain).mass) > 1e-6 * whole:
            reach = Domain(states[0], states[-1])
            reason = f"The domain cuts off {percent(lost / whole)} of this density."
            yield Remedy(
                field, f"Use the domain {span(reach)}", with_domain(draft, reach, row), reason
            )
        return
    if domain == UNIT or not domain.is_finite or "u" not in mentioned(row.initial):
        return

    def mass(on: Domain) -> float:
        part = Subsystem(row.name, read_formula(row.initial), on)
        return checked_density(0, part, on, review.values).mass

    here = 0.0
    with suppress(ModelError):
        here = mass(domain)
    with suppress(ModelError):
        if here < _STRAY * (meant := mass(UNIT)):
            stretched = draft.with_row(
                "subsystems",
                row,
                initial=substituted(row.initial, {"u": to_unit("u", domain)}),
                mass=row.mass.strip() or f"{meant:.7g}",
            )
            reason = "Almost all of this density lies outside the domain."
            yield Remedy(field, f"Stretch it from [0, 1] to {span(domain)}", stretched, reason)


def _escaping_rule(review: Review, row: InteractionRow, name: str) -> Iterator[Remedy]:
    """For `phi` or `partner_phi`, whichever `name` is."""
    draft, field, phi = review.draft, key("interactions", row, name), getattr(row, name)
    ids = row.members if name == "phi" else (*row.members[:2], row.partner)
    x, y, target = domains = [review.domains[member] for member in ids]
    members = [draft.row("subsystems", member) for member in ids]
    lead = next((k for k in (2, 0, 1) if domains[k] != UNIT), 2)
    options = {}

    def rewritten(text: str) -> Draft:
        return draft.with_row("interactions", row, **{name: text})

    if len(set(domains)) > 1:
        label = f"Give them all the domain {span(domains[lead])}"
        options[label] = with_domain_of(draft, members[lead], *members)
    if domains[lead] != UNIT and all(domain.is_finite for domain in domains):
        options["Rescale the rule from [0, 1]"] = rewritten(rescaled(phi, x, y, target))
    low, high = members[2].low.strip(), members[2].high.strip()
    one_sided = f"max({phi}, {low})" if is_infinite(high) else f"min({phi}, {high})"
    clipped = f"clip({phi}, {low}, {high})" if target.is_finite else one_sided
    options[f"Clip it to {span(target)}"] = rewritten(clipped)
    if not {own.symbol for own in draft.noise}.isdisjoint(mentioned(phi)):
        whole_line = replace(members[2], low="-inf", high="inf")
        options["Use the whole line"] = with_domain_of(draft, whole_line, members[2])
    for label, option in options.items():
        faults = Review(
            replace(option, interactions=(option.row("interactions", row.id),)), review.run
        ).faults
        if field not in faults and (label != "Use the whole line" or not faults):
            yield Remedy(field, label, option)
