"""Snapshots that have been checked against the tolerance, starting over more finely if need be."""

from collections.abc import Iterator
from copy import copy
from functools import partial

import numpy as np

from ...analysis import time_stops
from ...errors import SolveError, check_stop, quote
from ...model import Model, meeting_rate
from ...numerics import Array
from ...results import SHARES, Profile, Snapshot
from ..abrupt import about_thresholds
from .equations import Equations
from .limits import MAX_ATOMS, MAX_ATTEMPTS, Budget, ModelFault
from .places import attempt_in_places
from .stepping import EXPLODED, Stepper, explosion
from .system import System
from .terms import WeakForm, has_jumps, weak_form

# The error allowed in one panel or step, as a share of the tolerance; and its extremes. The upper
# keeps curves clean to the eye, and below the lower there is only round-off.
_LOCAL = 1 / 8
_COARSEST, _FINEST = 5e-4, 1e-13
# How far the twin may stray, as a share of the tolerance: at a snapshot, and between two.
_TRUSTED, _HOPELESS = 0.4, 20.0
# A failed check often means that a thin tail takes over, so later attempts resolve tails better.
_MOST_MAGNIFIED = 1e3
# An attempt is costly after this share of the allowed work. A twin this far off will not come back.
_COSTLY, _LOST = 1 / 20, 0.5
# A minority of 1 / n matters after n encounters each. It is resolved to this share of itself, but
# no more finely than the default tolerance asks.
_MINORITY, _USUAL = 0.1, _LOCAL * 1e-4


class _Setback(Exception):
    """An attempt has failed its check."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot


def _caution(system: System) -> tuple[str, ...]:
    """A warning for the one approximation that the twin may not notice."""
    for name, mesh in zip(system.model.names, system.meshes, strict=True):
        if len(mesh.atoms) >= MAX_ATOMS and any(has_jumps(rule) for rule in system.model.rules):
            return (
                f"{quote(name)} gathers at more than {MAX_ATOMS} exact states, and Galerkin blurs "
                "the rest slightly. If they fall exactly on a threshold of a rate or of phi, the "
                "result can miss the tolerance: check it with the method Agents.",
            )
    return ()


def _units(system: System, index: int, states: Array) -> Array:
    """The unit of a subsystem's errors, at each of a batch of states within the coming step."""
    ruler, before = copy(system.rulers[index]), system.rulers[index].unit
    last = system.quantiles(index, states[-1:, 0]) if index in system.moving else None
    if last is None or (ruler.widest and last[0, -1] - last[0, 0] < 1.1 * before):
        return np.full(len(states), before)
    found = system.meshes[index].quantiles(states[:, 0, system.spans[index]], np.array(SHARES))
    return np.array([ruler.note(*row) for row in found.tolist()])


def _attempt(
    model: Model,
    times: Array,
    tolerance: float,
    accuracy: float,
    magnified: float,
    small: float,
    budget: Budget,
    form: WeakForm,
) -> Iterator[Snapshot]:
    """Snapshots at `times`, and at some times between, each with its distance from the twin."""
    t_end, total = float(times[-1]), model.total_mass
    system = System(model, form, accuracy, magnified, budget)
    stops = time_stops((rule.rate for rule in model.rules), t_end)
    fixed: dict[int, tuple[Profile, Profile, float, float]] = {}
    for few, states in Stepper(Equations(system, form, t_end), stops, accuracy, small).states(
        times
    ):
        check_stop(budget.stop)
        columns, warnings, totals = [], _caution(system), np.full(len(few), total)
        if not model.conserves_mass:
            totals = np.maximum.accumulate(np.maximum(states[:, 0, :, 0].sum(axis=1), total))
            total = totals[-1]
        for index, span in enumerate(system.spans):
            if index in fixed:
                columns.append([fixed[index]] * len(few))
                continue
            display, units = system.display(index), _units(system, index, states)
            coefficients, errors = display.show(states[:, :, span], totals, units, tolerance)
            rows = zip(coefficients, errors.tolist(), units.tolist(), strict=True)
            basis = display.basis
            columns.append(
                [
                    (Profile(basis, own[0]), Profile(basis, own[1]), gap, unit)
                    for own, gap, unit in rows
                ]
            )
            if index not in system.moving:
                fixed[index] = columns[-1][0]
        for time, row in zip(few.tolist(), zip(*columns, strict=True), strict=True):
            profiles, twins, gaps, widths = zip(*row, strict=True)
            yield Snapshot(time, profiles, None, warnings, None, twins, max(gaps), widths)


def _growth(model: Model, snapshot: Snapshot) -> float:
    """The mass now, over that at the start."""
    if model.conserves_mass:
        return 1.0
    return sum(basis.moment(row[None], 0)[0] for basis, row in snapshot.profiles) / model.total_mass


def _failure(time: float, tolerance: float, cause: str, more: str = "") -> SolveError:
    return SolveError(
        time,
        f"Galerkin cannot meet the tolerance {tolerance:g}, because {cause} Raise the tolerance, "
        f"shorten the run, or use the method Agents.{more}",
    )


def _first_accuracy(model: Model, tolerance: float, t_end: float) -> float:
    """Finer than a coarse tolerance asks, in a long run with thresholds.

    There a minority can move everyone else in the end, and the twin would lose it just as the
    solution does.
    """
    if _LOCAL * tolerance <= _USUAL:
        return _LOCAL * tolerance
    rates = [meeting_rate(model, rule) for rule in model.rules if has_jumps(rule)]
    keeps_minorities = max(_MINORITY / (max(rates, default=0.0) * t_end + 1e-100), _USUAL)
    return min(_LOCAL * tolerance, _COARSEST, keeps_minorities)


def _doubted(snapshots: list[Snapshot]) -> list[Snapshot]:
    """Snapshots that failed the check, with the first one saying so."""
    if not snapshots:
        return []
    first, last = snapshots[0], snapshots[-1]
    when = (
        f"At t = {first.time:g}" if first is last else f"From t = {first.time:g} to {last.time:g}"
    )
    warning = (
        f"{when} the result may miss the tolerance, and a finer run would take too long. "
        "The estimated error allows for that. End the run earlier, or rely on the other times."
    )
    return [first._replace(warnings=(*first.warnings, warning)), *snapshots[1:]]


def _passed(
    model: Model, snapshots: Iterator[Snapshot], times: Array, tolerance: float, budget: Budget
) -> Iterator[Snapshot]:
    """An attempt's snapshots at `times`, until it raises `_Setback`.

    An attempt that was costly goes on past a failed check, since a finer one would hardly finish.
    If the twin comes back, as after an abrupt change that it only mistimed, the attempt stands.
    """
    costly, count = budget.spent + _COSTLY * budget.allowed, 0
    held: list[Snapshot] = []
    for snapshot in snapshots:
        wanted, gap = snapshot.time == times[count], snapshot.error or 0.0
        if not wanted and _growth(model, snapshot) > 10:
            continue  # The twin falls behind in an explosion, which the stepper will name.
        passes = gap <= tolerance * (_TRUSTED if wanted else _HOPELESS)
        if not (passes or (budget.spent > costly and gap < _LOST)):
            raise _Setback(held[0] if held else snapshot)
        if wanted and passes:
            yield from _doubted(held)
            yield snapshot
        if wanted:
            count, held = count + 1, [] if passes else [*held, snapshot]
            if count == len(times):
                break
    if held:
        raise _Setback(held[0])


def checked_snapshots(
    model: Model, times: Array, tolerance: float, budget: Budget
) -> Iterator[Snapshot]:
    """Each snapshot, with its distance from the twin: a cautious estimate of its error."""
    t_end = float(times[-1])
    attempt = attempt_in_places if model.places else partial(_attempt, form=weak_form(model, t_end))
    accuracy = first = _first_accuracy(model, tolerance, t_end)
    done, said = 0, set[str]()
    setbacks: list[tuple[float, float]] = []
    while True:
        budget.time, magnified = 0.0, min((first / accuracy) ** 4, _MOST_MAGNIFIED)
        small = min(accuracy / (_LOCAL * tolerance), 1.0) ** 2
        found = attempt(model, times[done:], tolerance, accuracy, magnified, small, budget)
        try:
            for snapshot in _passed(model, found, times[done:], tolerance, budget):
                new = tuple(text for text in snapshot.warnings if text not in said)
                yield snapshot._replace(warnings=new) if snapshot.warnings else snapshot
                done, said = done + 1, said.union(new)
            return
        except _Setback as setback:
            snapshot, twin_gap = setback.snapshot, setback.snapshot.error or 0.0
        except ModelFault as error:
            raise SolveError(error.time, error.cause) from None
        except SolveError as error:
            reached = max(error.time, times[done - 1] if done else 0.0)
            raise _failure(reached, tolerance, error.cause, about_thresholds(model)) from None
        setbacks.append((snapshot.time, twin_gap))
        # Two finer attempts that neither got further nor came closer will not be mended by a third.
        time, earlier = setbacks[-3] if len(setbacks) >= 3 else (0.0, np.inf)
        stuck = snapshot.time <= 1.01 * time and twin_gap > earlier / 2
        if stuck or accuracy <= _FINEST or len(setbacks) == MAX_ATTEMPTS:
            if (growth := _growth(model, snapshot)) > EXPLODED:
                raise SolveError(snapshot.time, explosion(snapshot.time, growth).cause)
            raise _failure(
                snapshot.time,
                tolerance,
                "the model magnifies the smallest errors: however fine the mesh, two solutions "
                f"that should agree end up {twin_gap:.1e} apart.",
            )
        # An error that is too large early in a run is likely to go on growing.
        growth = (times[-1] / max(snapshot.time, times[-1] / 5)) ** 2 if snapshot.time else 1.0
        accuracy = max(accuracy / min(10 * growth * twin_gap / tolerance, 1e3), _FINEST)
