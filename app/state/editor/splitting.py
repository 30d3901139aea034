"""One subsystem of a draft as several groups, which together behave as it did."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count, product

from mpcm_core import ModelError, Table
from mpcm_core.model import limits

from .draft import Draft
from .rows import SubsystemRow
from .texts import read_number


def scaled(mass: str, factor: float) -> str:
    """The text of a mass, which may be a formula, times a factor."""
    with suppress(ModelError):
        return f"{read_number(mass, '') * factor:.6g}"
    return f"{factor:.6g} * ({mass.strip()})"


def split(draft: Draft, row: SubsystemRow, groups: Sequence[tuple[str, float, Table]]) -> Draft:
    """The draft with a subsystem for each name, share of the mass and density, in place of `row`.

    Every interaction of the row is repeated for each group, or each pair of groups. Agents who
    used to land in the row from elsewhere land in the first group. A formula that measured the
    row keeps its old name, and so shows an error until the user has said which group it means.
    """
    taken = {name for own in draft.subsystems for name in (own.name.strip(), own.symbol)}
    ids = map(str, count(1 + max(int(own.id) for own in draft.subsystems)))
    rows: list[SubsystemRow] = []
    for text, share, table in groups:
        stem = "".join(filter(str.isprintable, text))[: limits.MAX_NAME_LENGTH - 4].strip()
        names = (stem if k == 1 else f"{stem} {k}" for k in count(1))
        taken.add(name := next(own for own in names if own and own not in taken))
        own_id = next(ids) if rows else row.id
        mass = scaled(row.mass, share)
        rows.append(replace(row, id=own_id, name=name, symbol=name, mass=mass, table=table))

    def members(subsystem: str) -> list[str]:
        return [own.id for own in rows] if subsystem == row.id else [subsystem]

    ids = map(str, count(1 + max((int(own.id) for own in draft.interactions), default=0)))
    interactions = tuple(
        replace(old, id=next(ids) if copy else old.id, agent=agent, partner=partner)
        for old in draft.interactions
        for copy, (agent, partner) in enumerate(product(members(old.agent), members(old.partner)))
    )
    if len(interactions) > limits.MAX_INTERACTIONS:
        raise ModelError(
            f"{len(rows)} groups would need {len(interactions)} interactions, and the limit is "
            f"{limits.MAX_INTERACTIONS}. Split by a column with fewer groups."
        )
    subsystems = (new for own in draft.subsystems for new in (rows if own.id == row.id else [own]))
    return replace(draft, subsystems=tuple(subsystems), interactions=interactions)
