"""What the editor's form shows of a draft."""

from collections import defaultdict
from functools import lru_cache
from typing import Any

import numpy as np

from mpcm_core import ModelError, Parameter, Subsystem
from mpcm_core.formula import to_latex

from ..charts.diagram import RADIUS, Meeting, diagram
from ..charts.sketch import sparkline
from ..state import families, shapes
from ..state.control import Control
from ..state.editor import presets
from ..state.editor.editing import Editing
from ..state.editor.review import Review
from ..state.editor.rows import InteractionRow, ParameterRow, SubsystemRow
from ..state.numbers import written


def form_context(editing: Editing) -> dict[str, Any]:
    draft, review = editing.draft, editing.review
    remedies = defaultdict(list)
    for remedy in editing.remedies:
        remedies[remedy.field].append(remedy)
    names = {row.id: row.name.strip() or "(no name)" for row in draft.subsystems}
    at = {own: position for position, own in enumerate(names)}
    meetings = [
        Meeting(
            at[row.agent],
            at.get(row.partner),
            at[row.members[2]],
            row.effect,
            row.reaches_out,
            row.travels,
        )
        for row in draft.interactions
    ]
    used = draft.mentions()
    return {
        "draft": draft,
        "faults": review.faults,
        "remedies": dict(remedies),
        "names": names,
        "positions": at,
        "mixed_domains": len(set(review.domains.values())) > 1,
        "subsystems": [_subsystem(row, review) for row in draft.subsystems],
        "interactions": [
            _interaction(index, row, review) for index, row in enumerate(draft.interactions)
        ],
        "parameters": [
            _parameter(row, review.parameters.get(row.id), row.symbol in used)
            for row in draft.parameters
        ],
        "definitions": {
            kind: [(row, _equation(f"{_tex(row.symbol)} {sign}", row.formula)) for row in rows]
            for kind, rows, sign in (
                ("noise", draft.noise, r"\sim"),
                ("quantities", draft.quantities, "="),
                ("values", draft.values, "="),
            )
        },
        "diagram": diagram(tuple(names.values()), tuple(meetings)),
        "radius": RADIUS,
    }


@lru_cache(maxsize=1024)
def _tex(formula: str) -> str:
    """Empty for a formula that cannot be read, whose fault is shown in its place."""
    try:
        return to_latex(formula)
    except (ModelError, ValueError):
        return ""


def _equation(left: str, formula: str) -> list[str]:
    return [f"{left} {tex}"] if (tex := _tex(formula)) else []


def _chosen(options: dict[str, presets.Preset], formula: str) -> str:
    by_text = {own.formula.replace(" ", ""): name for name, own in options.items()}
    return by_text.get(formula.replace(" ", ""), "formula")


def _subsystem(row: SubsystemRow, review: Review) -> dict[str, Any]:
    domain, density = review.domains.get(row.id), review.densities.get(row.id)
    options = presets.densities(domain) if domain else {}
    chosen = _chosen(options, row.initial)
    if chosen == "formula" and domain and density:
        shape = shapes.recognise(Subsystem(row.name, row.initial), domain)
        chosen = shape.kind if shape else chosen
    relation = r"\propto" if row.mass.strip() else "="
    names = review.places.names if review.places and row.by_place else ()
    own = sum(name in (row.by_place or ()) for name in names)
    given = bool(row.table or 0 < own == len(names))
    masses = (
        review.by_place[row.id].masses
        if row.id in review.by_place
        else [density.mass]
        if density
        else []
    )
    return {
        "row": row,
        "given": given,
        "own": (own, len(names)),
        "shapes": {
            **({"data": "By place" if own else "From data"} if row.table or own else {}),
            **({"formula": "Formula"} if row.table or own or chosen == "formula" else {}),
            **{name: each.label for name, each in options.items()},
        },
        "shape": "data" if row.table or own else chosen,
        "tex": [] if given else _equation(f"f(0, u) {relation}", row.initial),
        "sparkline": sparkline(density, domain) if density and domain else "",
        "mass": "" if not len(masses) else "Varies" if np.ptp(masses) else f"{written(masses[0])}",
    }


def _interaction(index: int, row: InteractionRow, review: Review) -> dict[str, Any]:
    options = presets.rules(row, review.domains)
    chosen = _chosen(options, row.phi)
    tex = _equation(r"\varphi =", row.phi)
    if review.model and (rule := families.recognise(review.model, index)):
        chosen, tex = rule.family, [*tex, *_equation("{} =", rule.written_out)]
    return {
        "row": row,
        "partner_tex": _equation(r"\varphi_y =", row.partner_phi) * row.uses("partner_phi"),
        "rules": {
            **({"formula": "Formula"} if chosen == "formula" else {}),
            **{name: own.label for name, own in options.items()},
        },
        "rule": chosen,
        "tex": tex * row.uses("phi"),
        "rate_tex": _equation(r"\eta =", row.rate),
        "preference_tex": _equation(r"\text{preference} =", row.preference)
        * row.uses("preference"),
    }


def _parameter(row: ParameterRow, part: Parameter | None, used: bool) -> dict[str, Any]:
    slider = None
    # Beyond these lengths a slider's step is not a float.
    if part and 1e-300 < part.range[1] - part.range[0] < 1e300:
        low, high = part.range
        slider = Control("", "slider", row.symbol, part.value, dict, low=low, high=high)
    return {"row": row, "slider": slider, "used": used}
