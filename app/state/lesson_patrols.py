"""The lesson on burglary hot spots.

tests/app/state/test_lesson_patrols.py checks every number in it against the step's own solution.
"""

from dataclasses import replace
from functools import cache, partial

from mpcm_core import Model

from ..jobs.gallery import examples
from .lesson_parts import Lesson, Step
from .painting import with_layer

# The column and row of the block with most burglaries at the end, without patrols.
_WORST = 15, 10


@cache
def _city(police: float = 0, arrests: float = 0) -> Model:
    return examples()["hot-spots"].with_parameters(police=police, arrests=arrests)


@cache
def _spread_evenly() -> Model:
    model = _city(1, 5)
    assert model.places is not None
    share = float(model.place_values["patrols"].mean())
    values = {**model.places.values, "patrols": f"police * {share}"}
    return replace(model, places=replace(model.places, values=values))


@cache
def _worst_spot_patrolled() -> Model:
    model, (column, row), near = _city(), _WORST, range(-2, 3)
    assert model.places is not None
    blocks = [model.places.index(f"{column + i},{row + j}") for i in near for j in near]
    return with_layer(model, "patrols", dict.fromkeys(blocks, 1.0))


_MAP = {"tab": "map", "colour": "burglaries"}
_AT_THE_END = {"time": 30.0, **_MAP}

PATROLS = Lesson(
    "Do patrols remove hot spots?",
    "Crime gathers by itself in an even city. Send in the police, and count what is left.",
    (
        Step(
            "A city where every block is alike",
            """Each square is a block of an invented city, coloured by its burglaries in a unit of
            time. At the start every block has about 2.

            Burglars arrive everywhere alike. But a burglary marks its block as a good target for a
            while, and burglars walk toward such marks. Will the city stay even? Decide, and then
            press play.""",
            _city,
            _MAP,
            "map",
        ),
        Step(
            "Hot spots, without a cause",
            """By t = 30 there are 17 hot spots, and a tenth of the blocks suffer 78% of the
            burglaries. Nothing is wrong with those blocks. Slight differences in the marks
            grew, because marks draw burglars who leave more marks.

            Beside the map is the city's average. It is still 2.0: crime has gathered, but
            not grown.""",
            _city,
            _AT_THE_END,
            "map",
        ),
        Step(
            "Patrols move crime",
            """With police = 1, patrols make the 192 blocks in the middle less attractive. The city
            without them is pinned on the left. In the middle, burglaries fall from 2.4 to 0.8 a
            block, and 1 hot spot is left of 4. It is now the worst in the city.

            But elsewhere they rise from 1.9 to 2.3, in a ring of hot spots. The average is still
            2.0, since every burglar goes on until a burglary is done. To see where the police are,
            colour the map by patrols.""",
            partial(_city, 1),
            _AT_THE_END,
            "map",
            _city,
        ),
        Step(
            "Arrests remove some",
            """With arrests = 5, the same patrols also catch burglars. Now the middle has no hot
            spot, and 16 remain outside it. The average falls from 2.0 to 1.8.

            A report on the middle alone would show 98% fewer burglaries than without police. The
            city has only 10% fewer, and the blocks outside still have more than they had without
            police.""",
            partial(_city, 1, 5),
            _AT_THE_END,
            "map",
            partial(_city, 1),
        ),
        Step(
            "The same police, everywhere",
            """Here the same patrols are spread thinly over all blocks, so that burglars cannot walk
            round them. No district is cleared, and there are 16 hot spots.

            Yet the average falls to 1.6, which is 18% less than without police. The map that looks
            more like a success is the one with more crime. That is so in this model: it predicts no
            real place.""",
            _spread_evenly,
            _AT_THE_END,
            "map",
            partial(_city, 1, 5),
        ),
        Step(
            "Your turn",
            """There are no arrests again. The dots are patrols, painted on the 25 blocks round the
            worst hot spot, from the start of the run. That spot is gone, but the city now has
            18, and its average is still 2.0.

            Press Paint, and draw patrols wherever you like. Can you lower the average? Then raise
            arrests, and try again.""",
            _worst_spot_patrolled,
            _AT_THE_END,
            "map",
            _city,
        ),
    ),
    ("parameter.police", "parameter.arrests"),
)
