"""The layout of the diagram of who meets whom and where mass flows.

As in the schematic of Bahid, Corona and Rodriguez, a plain line joins two subsystems that meet, and
an arrow follows each transfer. Subsystems stand in a ring with their names outside it, and
long lines bend inwards, so no line crosses a name or a third subsystem.
"""

import cmath
import math
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .palette import subsystem_colour

WIDTH = 380
RADIUS = 11  # of a subsystem's disc
_NAME_LETTERS = 13  # in one line
_LETTER_WIDTH = 7.4
_FEW = 6  # subsystems
_MOST_LABELLED = 24  # with more lines than this, their numbers would hide them
_SIGNS = {"move": "", "birth": "+", "death": "−"}

Bezier = tuple[complex, complex, complex, complex]


class Meeting(NamedTuple):
    """An interaction, by the positions of its subsystems."""

    agent: int
    partner: int | None
    target: int
    effect: str = "move"
    reaches_out: bool = False  # to partners in the linked places
    travels: bool = False

    @property
    def signs(self) -> str:
        return _SIGNS[self.effect] + "↔" * self.reaches_out + "→" * self.travels

    @property
    def remarks(self) -> list[str]:
        said = [f"a {self.effect}"] * (self.effect != "move")
        return said + ["across links"] * self.reaches_out + ["to a linked place"] * self.travels


class Disc(NamedTuple):
    at: complex
    colour: str
    name: str
    lines: list[str]
    side: int  # of the name: 1 for right, -1 for left


class Line(NamedTuple):
    """A cubic Bézier curve. A flow ends in the triangle `head`."""

    kind: str  # "meets", "alone" or "flow"
    ends: tuple[int, int]  # the positions of its subsystems
    points: Bezier
    label: str  # the numbers of its interactions
    words: str
    colour: str = ""
    head: str = ""
    label_at: complex = 0

    @property
    def path(self) -> str:
        return f"M{_listed(self.points[:1])}C{_listed(self.points[1:])}"

    def at(self, t: np.ndarray) -> np.ndarray:
        a, b, c, d = self.points
        return (1 - t) ** 3 * a + 3 * t * (1 - t) * ((1 - t) * b + t * c) + t**3 * d


class Diagram(NamedTuple):
    height: float
    discs: list[Disc]
    lines: list[Line]

    @property
    def box(self) -> str:
        return f"{-WIDTH / 2:g} {-self.height / 2:g} {WIDTH} {self.height:g}"

    @property
    def words(self) -> str:
        return " ".join(line.words for line in self.lines) or "Nobody meets anybody."


@lru_cache(maxsize=64)
def diagram(names: tuple[str, ...], meetings: tuple[Meeting, ...]) -> Diagram:
    numbers: dict[tuple[str, int, int], list[int]] = defaultdict(list)
    for number, (agent, partner, target, *_) in enumerate(meetings, 1):
        if partner is None:
            numbers["alone", agent, agent].append(number)
        else:
            numbers["meets", min(agent, partner), max(agent, partner)].append(number)
        if target != agent:
            numbers["flow", agent, target].append(number)
    count = len(names)
    seats = _seats(count, [(first, second) for _, first, second in numbers])
    discs = _discs(names, seats)

    lines = []
    # Arrows come last, so that they are drawn on top.
    for kind, first, second in sorted(numbers, key=lambda line: line[0] == "flow"):
        own, start, end = numbers[kind, first, second], discs[first], discs[second]
        label = ",".join(f"{k}{meetings[k - 1].signs}" for k in own[:3]) + "…" * (len(own) > 3)
        label = label if len(numbers) <= _MOST_LABELLED else ""
        effects = [meetings[k - 1].effect for k in own]
        remarks = {k: " ".join(meetings[k - 1].remarks) for k in own}
        listed = (f"{k}: {said}" if said else f"{k}" for k, said in remarks.items())
        where = f"(interaction {', '.join(listed)})."
        # Among many subsystems, a straight line would graze those that it skips.
        neighbours = abs(seats[first] - seats[second]) in (1, count - 1)
        inward = 0.2 if count <= _FEW else 0.0 if neighbours else 0.62
        colour = head = ""
        if kind == "flow":
            # Beside the line of a meeting, and beside an arrow that runs the other way.
            aside = 22.0
            if count > _FEW and neighbours:  # inside the ring, since the names are outside
                aside = 24.0 if (seats[first] - seats[second]) % count == 1 else -24.0
                aside *= 2 if first > second and ("flow", second, first) in numbers else 1
            (points, head), colour = _arrow(start.at, end.at, inward, aside), start.colour
            words = f"Mass flows from {start.name} to {end.name}"
            if "move" not in effects:
                words = f"Agents of {start.name} give birth into {end.name}"
        elif first != second:
            points, words = _chord(start.at, end.at, inward, 0), f"{start.name} and {end.name} meet"
        else:
            both = {("meets", first, first), ("alone", first, first)} <= numbers.keys()
            points = _loop(start, 0.0 if not both else 0.55 if kind == "meets" else -0.55)
            does = (
                "meet each other"
                if kind == "meets"
                else f"{'jump' if 'move' in effects else 'act'} on their own"
            )
            words = f"Agents of {start.name} {does}"
        lines.append(Line(kind, (first, second), points, label, f"{words} {where}", colour, head))
    reach = max(abs(disc.at.imag) for disc in discs)
    return Diagram(2 * round(reach + 4.2 * RADIUS), discs, _with_places(lines, discs))


def _seats(count: int, pairs: list[tuple[int, int]]) -> list[int]:
    """Each subsystem's place in the ring. A few keep their order; many sit near their partners."""
    order = list(range(count))
    if count <= _FEW:
        return order
    joined = np.zeros((count, count))
    for pair in pairs:
        joined[pair] += 1
    apart = np.abs(np.subtract.outer(order, order))
    apart = np.minimum(apart, count - apart)

    def length(trial: list[int]) -> float:
        return float((joined[trial][:, trial] * apart).sum())

    for _ in range(3):
        before = order
        for moved in range(count):
            rest = [other for other in order if other != moved]
            order = min([order, *([*rest[:k], moved, *rest[k:]] for k in range(count))], key=length)
        if order == before:
            break
    return [order.index(index) for index in range(count)]


def _discs(names: tuple[str, ...], seats: list[int]) -> list[Disc]:
    count, wrapped = len(names), [_wrapped(name) for name in names]
    longest = max(len(line) for lines in wrapped for line in lines)
    half_width = min(WIDTH / 2 - 1.6 * RADIUS - _LETTER_WIDTH * longest, 50 + 12 * count)
    half_height = 0 if count < 3 else max(62, 13.5 * count)
    discs = []
    for index, (name, lines, seat) in enumerate(zip(names, wrapped, seats, strict=True)):
        # Clockwise from the top left; nobody stands at the very top, where two names would meet.
        angle = 2 * math.pi * (seat - 0.5) / count
        across, down = math.sin(angle), -math.cos(angle)
        if count > _FEW:  # evenly spaced rows, and room for an arrow between the two at the top
            across = math.copysign(abs(across) ** 0.6, across)
            down = 1.1 * math.asin(down) * 2 / math.pi
        at = complex(half_width * across, half_height * down)
        discs.append(Disc(at, subsystem_colour(index), name, lines, 1 if at.real > -1 else -1))
    return discs


def _wrapped(name: str) -> list[str]:
    first, *rest = textwrap.wrap(name, _NAME_LETTERS) or [""]
    second = " ".join(rest)
    if len(second) > _NAME_LETTERS:
        second = second[: _NAME_LETTERS - 1] + "…"
    return [first, second] if rest else [first]


def _with_places(lines: list[Line], discs: list[Disc]) -> list[Line]:
    """Put each number where it is clearest of other lines, so that it is plain whose it is."""
    if not any(line.label for line in lines):
        return lines
    traces = np.array([line.at(np.linspace(0, 1, 41)) for line in lines])
    taken = [disc.at for disc in discs]
    for index, (line, trace) in enumerate(zip(lines, traces, strict=True)):
        places = trace[8:33]
        if line.ends[0] == line.ends[1] and len(discs) < 3:  # With room, it need not hide its loop.
            way = trace[20] - discs[line.ends[0]].at
            aside = np.sign(round(way.real)) * _LETTER_WIDTH * (len(line.label) - 1) / 2
            places = trace[20:21] + aside - 7j
        others = np.delete(traces, index, axis=0).ravel()
        from_lines = np.abs(places[:, None] - others).min(axis=1, initial=14.0)
        from_marks = np.abs(places[:, None] - taken).min(axis=1) - 14
        off_middle = np.abs(np.linspace(-0.5, 0.5, len(places)))
        taken.append(complex(places[np.argmax(np.minimum(from_lines, from_marks) - off_middle)]))
    return [line._replace(label_at=at) for line, at in zip(lines, taken[len(discs) :], strict=True)]


def _listed(points: Sequence[complex]) -> str:
    return " ".join(f"{point.real:.1f},{point.imag:.1f}" for point in points)


def _toward(start: complex, goal: complex, distance: float) -> complex:
    return start + (goal - start) / abs(goal - start) * distance


def _chord(
    start: complex, end: complex, inward: float, aside: float, gap: float = RADIUS
) -> Bezier:
    """From rim to rim, bent towards the centre and then `aside` to the left of its way."""
    bend = (1 - inward) * (start + end) / 2 + aside * (end - start) / abs(end - start) * -1j
    start, end = _toward(start, bend, RADIUS), _toward(end, bend, gap)
    return start, (start + 2 * bend) / 3, (end + 2 * bend) / 3, end


def _arrow(start: complex, end: complex, inward: float, aside: float) -> tuple[Bezier, str]:
    length = 9.0
    points = _chord(start, end, inward, aside, RADIUS + 1 + length)
    way = (end - points[3]) / abs(end - points[3])
    corners = (points[3] + way * length, points[3] + way * 4.5j, points[3] - way * 4.5j)
    return points, _listed(corners)


def _loop(disc: Disc, turn: float) -> Bezier:
    """A petal that points up or down, away from the centre, and is turned by `turn` radians."""
    outward = (1j if disc.at.imag > 1 else -1j) * cmath.exp(1j * turn)
    left, right = outward * cmath.exp(0.55j), outward * cmath.exp(-0.55j)
    at, reach = disc.at, 3.7 * RADIUS
    return at + RADIUS * left, at + reach * left, at + reach * right, at + RADIUS * right
