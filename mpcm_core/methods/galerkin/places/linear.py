"""Integrals as moves between rows, so that an implicit step can take rates that use the state.

A term in which the partner's state does not matter is linear in the agent's moments.
"""

import numpy as np

from ....numerics import Array
from ..simd import ORDER
from .equations import PlaceEquations, Share

# A term counts if it takes at least this share of some agents in a step.
_FAST = 0.3


def _moves_of(share: Share, starts: list[int]) -> Array:
    """A row of source, target, scale and travels for each entry, as `PlaceEquations` books it."""
    (runs, places, entries), term = share.blocks.ready, share.blocks.term
    rule, run = term.rule, np.repeat(runs[:, :2], np.diff(runs[:, 2], prepend=0), axis=0)
    source = starts[rule.agent] + places[:, :1].astype(np.int64)
    target = starts[term.target] + ORDER * run[:, 1:] + np.arange(ORDER)
    travels = rule.preference is not None and not term.is_loss
    gains = np.stack(np.broadcast_arrays(source, target, entries, travels), axis=-1)
    if term.is_loss:  # A move's gains take its mass.
        return np.asarray(gains[:, int(rule.effect == "move") :] * [1, 1, -1, 1]).reshape(-1, 4)
    left = starts[rule.agent] + ORDER * run[:, 0]
    taken = np.column_stack([source, left, -entries[:, 0], 0 * left])
    return np.concatenate([gains.reshape(-1, 4), taken])


def fast_moves(equations: PlaceEquations, length: float) -> list[Array]:
    """The moves of the flows and of the fast linear terms: for both lanes, or for each."""
    system, flows, found = equations.system, equations.flows, []
    for share in equations.shares:
        blocks, rule = share.blocks, share.blocks.term.rule
        is_linear = (
            blocks.partner is None and rule.effect != "birth" and rule.agent in system.evolving
        )
        if not is_linear or len(share.members) < system.count or len(share.lanes) < 2:
            continue
        for flow in share.flows:
            largest = np.abs(blocks.ready.entries).max(initial=0) * np.abs(flows.rates[flow]).max()
            if length * largest > _FAST:
                moves = _moves_of(share, system.starts)
                found.append(np.column_stack([np.full(len(moves), flow), moves])[moves[:, 2] != 0])
    if not found:
        return [flows.linear]
    moves = np.concatenate([flows.linear, *found])
    rows = moves[:, 1:3].astype(np.int64)
    return [moves[system.used[rows, lane].all(axis=1)] for lane in range(2)]
