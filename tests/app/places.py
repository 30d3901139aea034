"""Models with places that are not in the gallery."""

import numpy as np

from mpcm_core import Interaction, Model, Parameter, Places, Run, Subsystem, Table

HOSTILE = ("<img src=x onerror=alert(1)>", '=SUM(A1) "$x^$"', "Ærø's 東")


def commuters():
    """Agents leave the first place at rate `leaving` and never return, so its mass is exp(-t).

    The third place stays empty, and so has no mean.
    """
    first, second, third = HOSTILE
    starts = {first: "normal(u, 0.3, 0.08)", second: Table((0.6, 0.7, 0.8), (0, 10, 0)), third: 0}
    return Model(
        [Subsystem("the people", starts, mass="home")],
        [Interaction("the people", rate="leaving * toll", to="neighbour")],
        [Parameter("leaving", 1.0, 0.0, 2.0)],
        "Commuters",
        run=Run(2.0, "galerkin"),
        places=Places(
            HOSTILE,
            one_way=[(first, second, 2), (third, second, 0.5)],
            values={"home": [1, 1, 0], "toll": 1},
        ),
    )


def spreading(places, title="Spreading"):
    """A crowd that starts in the first place, and whose state never matters."""
    seeded = [float(k == 0) for k in range(len(places))]
    entries = places.to_dict()
    entries["values"] = {**entries.get("values", {}), "first": seeded}
    return Model(
        [Subsystem("crowd", 1, mass="first + 0.001")],
        [Interaction("crowd", rate="pace", to="neighbour")],
        [Parameter("pace", 3.0, 0.0, 10.0)],
        title,
        run=Run(5.0, "galerkin"),
        places=entries,
    )


def tree(count):
    """Each place links to an earlier one, at random."""
    random = np.random.default_rng(1)
    names = [f"p{k}" for k in range(count)]
    links = [(names[k], names[random.integers(k)], 1 + k % 3) for k in range(1, count)]
    return Places(names, links)


def squares_at(longitude, latitude):
    """Two places that together are 2° wide and 1° high."""

    def square(west):
        west, east, north = (west + 180) % 360 - 180, 180 - (179 - west) % 360, latitude + 0.5
        south = north - 1
        corners = (west, south), (east, south), (east, north), (west, north), (west, south)
        return f"POLYGON (({', '.join(f'{x} {y}' for x, y in corners)}))"

    return Places(
        ["west", "east"], [("west", "east")], outlines=map(square, (longitude, longitude + 1))
    )


def coast():
    """One name has room within its place, one only beside it, and one none at all."""
    outlines = {
        "Mainland": "POLYGON ((0 0, 60 0, 60 60, 0 60, 0 0), (4 4, 9 4, 9 9, 4 9, 4 4))",
        "A small enclave": "POLYGON ((4 4, 9 4, 9 9, 4 9, 4 4))",
        "Far Away Isles": "MULTIPOLYGON (((94 40, 100 40, 100 46, 94 46, 94 40)),"
        " ((70 2, 73 2, 73 5, 70 5, 70 2)))",
    }
    return Places(list(outlines), [("Mainland", "Far Away Isles")], outlines=outlines.values())
