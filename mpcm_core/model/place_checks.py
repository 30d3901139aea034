"""Checks on an interaction whose formulas differ between places."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..analysis import Box, without_gaps
from ..errors import ModelError
from ..formula import Formula
from ..numerics import Array
from .checks import Context, check_preference, check_rule
from .parts import Interaction
from .place_initials import PlaceInitials, in_place
from .place_values import alike
from .quantities import Quantity
from .rules import Rule, box_of

# With more kinds of place than this, only those where a formula is most extreme are searched.
_FEW = 6
_KEYS = "rate", "phi", "partner_phi", "preference"


def _extreme(rule: Rule, box: Box, inputs: Mapping[int, Array]) -> set[int]:
    """The rows of `inputs` with which a formula is least, largest or undefined, on a rough grid."""
    spans = [(max(low, min(high, 0) - 10), min(high, max(low, 0) + 10)) for low, high in box]
    axes = np.ix_(
        *(np.linspace(*span, size) for span, size in zip(spans, (5, 5, 3, 2), strict=True))
    )
    point = [np.broadcast_to(axis, (5, 5, 3, 2)).ravel() for axis in axes]
    draws = {
        number: noise.quantile(point[2].clip(0.01, 0.99)) for number, noise in rule.draws.items()
    }
    known = dict.fromkeys(rule.quantities, np.ones(1)) | draws
    known |= {number: column[:, None] for number, column in inputs.items()}
    tables = [column[:, None] for column in inputs.values()]
    for formula in filter(None, (getattr(rule, key) for key in _KEYS)):
        if not formula.inputs.isdisjoint(inputs):
            tables.append(formula.at(point, known))
    return {
        int(row)
        for table in tables
        for row in (table.min(axis=1).argmin(), table.max(axis=1).argmax())
    }


def _with_values(rule: Rule, numbers: Mapping[int, float]) -> Rule:
    def given(formula: Formula | None) -> Formula | None:
        return formula and formula.given(numbers)

    quantities: dict[int, Quantity] = {
        number: replace(quantity, formula=given(quantity.formula))
        for number, quantity in rule.quantities.items()
        if number not in numbers
    }
    formulas = {key: formula for key in _KEYS if (formula := given(getattr(rule, key)))}
    return replace(rule, quantities=quantities, **formulas)  # type: ignore[arg-type]


def check_in_places(
    index: int, part: Interaction, rule: Rule, context: Context, t_end: float,
    initials: Sequence[PlaceInitials],
) -> Rule:  # fmt: skip
    """`check_rule` in each kind of place. Methods watch the formulas in all of them as they run."""
    places, values = context.words.places, context.words.place_values
    assert places is not None
    columns = {k: values[q.value.name] for k, q in rule.quantities.items() if q.value is not None}
    measured = {q.subsystem for q in rule.quantities.values() if q.subsystem is not None}
    firsts, _ = alike([*columns.values(), *(initials[k].masses for k in measured)], len(places))
    if len(firsts) > _FEW:
        box = box_of(rule.agent, rule.partner, context.domains, t_end)
        rows = _extreme(rule, box, {number: column[firsts] for number, column in columns.items()})
        firsts = firsts[sorted({0, len(firsts) - 1, *rows})]
    mended: set[str] = set()
    for place in firsts.tolist():
        local = _with_values(rule, {k: float(column[place]) for k, column in columns.items()})
        here = context._replace(initials=[each.at(place) for each in initials])
        try:
            checked = check_rule(index, part, local, here, t_end)
            check_preference(index, part, local, here, t_end)
        except ModelError:
            if not rule.quantities:
                raise
            with in_place(places.names[place]):
                raise
        mended |= {key for key in _KEYS if getattr(checked, key) != getattr(local, key)}
    return replace(rule, **{key: without_gaps(getattr(rule, key)) for key in mended})  # type: ignore[arg-type]
