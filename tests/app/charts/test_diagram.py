"""The diagram says what the model does, and stays legible."""

from itertools import combinations, product

import numpy as np
import pytest

from mpcm_app.charts.diagram import RADIUS, WIDTH, Meeting, diagram
from mpcm_core import load_model


def test_the_papers_schematic():
    model = load_model("five-subsystems")
    meetings = tuple(Meeting(rule.agent, rule.partner, rule.target) for rule in model.rules)
    drawn = diagram(("S1", "S2", "S3", "S4", "S5"), meetings)

    def ends(line):
        tips = line.points[0], line.points[3]
        return tuple(min(drawn.discs, key=lambda disc: abs(disc.at - at)).name for at in tips)

    flows = {ends(line): line.label for line in drawn.lines if line.kind == "flow"}
    assert flows == {("S3", "S1"): "2", ("S2", "S3"): "4"}
    pairs = {"".join(ends(line)) for line in drawn.lines if line.kind == "meets"}
    assert pairs == {"S1S2", "S3S4", "S2S3", "S2S4", "S1S4", "S5S5"}
    assert min(abs(a.label_at - b.label_at) for a, b in combinations(drawn.lines, 2)) > 14


@pytest.mark.parametrize("name", ["S", "a name that goes on for far too long to show"])
@pytest.mark.parametrize("count", range(1, 13))
def test_no_line_crosses_a_third_subsystem_or_leaves_the_picture(count, name):
    everyone = [Meeting(a, b, b) for a, b in product(range(count), repeat=2)]
    drawn = diagram((name,) * count, (*everyone, *(Meeting(a, None, a) for a in range(count))))
    centres = np.array([disc.at for disc in drawn.discs])
    for line in drawn.lines:
        trace = line.at(np.linspace(0, 1, 60))
        assert np.abs(trace[:, None] - centres).min() > RADIUS - 0.01
        assert np.abs(trace.real).max() < WIDTH / 2
        assert np.abs(trace.imag).max() < drawn.height / 2
    for first, second in combinations(drawn.discs, 2):
        # Two lines of a name are 28 high.
        assert first.side != second.side or abs(first.at.imag - second.at.imag) > 28


def test_many_subsystems_are_seated_beside_their_partners():
    """Drawn in the model's order, this ring would be a star in which every line crosses eight."""
    ring = tuple(Meeting(k, (k + 5) % 12, k) for k in range(12))
    drawn = diagram(tuple("abcdefghijkl"), ring)
    angles = np.angle([disc.at for disc in drawn.discs])
    chords = [sorted(angles[list(line.ends)]) for line in drawn.lines]
    crossings = sum(a < c < b < d for (a, b), (c, d) in product(chords, repeat=2))
    assert crossings <= 48 / 4


@pytest.mark.parametrize("count", [1, 2])
def test_with_room_the_numbers_of_loops_stand_clear_of_them(count):
    meetings = [Meeting(0, partner, 0, travels=True) for partner in (0, None)] * 3
    left, right = sorted(
        diagram(("S",) * count, tuple(meetings)).lines, key=lambda a: a.label_at.real
    )
    for line in (left, right):
        assert line.label_at.imag < line.at(np.linspace(0, 1, 41)).imag.min() - 5
    assert (right.label_at - left.label_at).real > 7 * len(left.label)
