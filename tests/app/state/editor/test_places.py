"""Places in the Model view, from the browser's messages to the model."""

import json
from dataclasses import replace

import numpy as np
import pytest

from mpcm_app.state.editor import unfinished
from mpcm_core import Interaction, Model, Places, Subsystem, Table, load_model

HOSTILE = '<img src=x onerror="1">'
TOWNS = Model(
    [Subsystem("people", {"north": "1 + k * u", "south": Table([0, 1], [0, 2])}, mass="size")],
    [
        Interaction("people", "people", "(x + y) / 2", "k", partner_from="neighbours"),
        Interaction("people", to="neighbour", preference="size + mass(people)"),
    ],
    {"k": 1.0},
    quantities={"gap": "at(north, mean(people)) - lowest(size)"},
    observations=[{"quantity": "mass()", "times": [1], "values": [1], "place": "north"}],
    places=Places(
        ["north", "south"],
        [("north", "north", 2)],
        {"size": [1, 3], "twice": "2 * size * k"},
        one_way=[("south", "north", 0.5)],
    ),
)


def squares(across, up=1):
    """A map of unit squares, which have a name, a code and a number of police."""
    features = [
        {
            "type": "Feature",
            "properties": {"name": f"ward {k}", "code": f"W{k}", "kind": "ward", "police": k % 7},
            "geometry": {
                "type": "Polygon",
                "coordinates": [[[i, j], [i + 1, j], [i + 1, j + 1], [i, j + 1], [i, j]]],
            },
        }
        for k, (j, i) in enumerate(np.ndindex(up, across))
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


def with_file(page, purpose, content):
    page.upload(purpose, content)
    page.send("file.use")
    return page


@pytest.mark.parametrize("name", ["hot-spots", "town-and-country", "age-groups", TOWNS])
def test_places_survive_the_form_the_text_and_undo(open_editor, name):
    page = open_editor(name)
    first = page.model

    def same(title):
        return page.model == replace(first, title=title, run=page.model.run)

    page.send("title", "Mine")
    assert same("Mine")
    page.send("tab", "text")
    page.send("text", page.editing.text.replace('"Mine"', '"Yours"'))
    assert same("Yours")
    page.send("places.source", "none")
    page.send("undo")
    assert same("Yours")
    page.send("undo")
    page.send("undo")
    assert page.model == first


def test_a_list_is_built_in_the_form(open_editor):
    page = open_editor()
    page.send("new")
    page.send("interactions.add")
    assert "Ends up in" not in page.html
    for name, text in {
        "places.source": "list",
        "place.add": "",
        "place.3.name": HOSTILE,
        "link.add": "",
        "link.2.way": "one",
        "link.2.weight": "1/4",
        "place.1.name": "city",
        "interactions.1.to": "neighbour",
        "interactions.1.preference": "jobs",
    }.items():
        page.send(name, text)
    page.take("Add place value jobs")
    page.send("cell.1.2", "2 * 3")
    assert page.model.places == Places(
        ["city", "country", HOSTILE],
        [("city", "country")],
        {"jobs": [1, 1, 6]},
        one_way=[("country", HOSTILE, 0.25)],
    )
    assert (page.model.interactions[0].to, page.model.interactions[0].preference) == (
        "neighbour",
        "jobs",
    )
    assert "<img" not in page.html
    assert "1: to a linked place" in page.html
    page.send("place.2.remove")
    assert page.model.places == Places(["city", HOSTILE], values={"jobs": [1, 6]})
    page.send("places.source", "grid")
    assert list(page.faults) == ["values.1.formula"]
    page.send("values.1.formula", "east")
    page.send("places.rows", "2")
    page.send("places.edges", "joined")
    assert page.model.places == Places(grid=[8, 2], periodic=True, values={"jobs": "east"})


def test_everything_follows_a_new_name(open_editor):
    page = open_editor(TOWNS)
    page.send("place.1.name", "far north")
    page.send("values.1.name", "people_in")
    page.send("parameters.1.name", "speed")
    model = page.model
    assert model.subsystems[0].initial["far north"] == "1 + speed * u"
    assert model.subsystems[0].mass == "people_in"
    assert model.places.values == {"people_in": (1, 3), "twice": "2 * people_in * speed"}
    assert model.places.one_way == (("south", "far north", 0.5),)
    assert model.interactions[1].preference == "people_in + mass(people)"
    assert model.quantities["gap"] == "at('far north', mean(people)) - lowest(people_in)"
    assert model.observations[0]["place"] == "far north"


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("place.2.name", "north", 'Another place is named "north"'),
        ("place.2.name", " ", "empty"),
        ("link.2.first", "suoth", 'no place "suoth"'),
        ("link.2.weight", "-1", 'from "south" to "north"'),
        ("cell.1.1", "lots", 'size in "south" is "lots"'),
        ("values.2.formula", "1 / (size - 3)", 'not finite in "south"'),
        ("values.2.name", "k", "Another parameter"),
        ("subsystems.1.mass", "2 - size", '-1 in "south"'),
        ("interactions.1.rate", "2 - size", 'In "south": Rate gives -1'),
        ("interactions.1.phi", "x * size", 'In "south": φ gives 3'),
        ("interactions.2.preference", "size - 2", 'In "north": Preference gives -1'),
        ("quantities.1.formula", "at(west, mass())", 'no place "west"'),
    ],
)
def test_a_fault_is_at_its_field_and_names_the_place(open_editor, name, text, words):
    page = open_editor(TOWNS)
    page.send(name, text)
    assert list(page.faults) == [name]
    assert words in page.faults[name]
    assert f'id="{name}.fault"' in page.html
    assert page.model == TOWNS
    again = open_editor(TOWNS)
    again.send("resume", unfinished.note(page.editing))
    assert again.editing.draft == page.editing.draft


def test_a_change_elsewhere_reaches_an_unfinished_draft(open_editor):
    page = open_editor(TOWNS)
    page.send("interactions.1.phi", "x +")
    places = TOWNS.places.with_only_values({"size": [5, 6], "twice": 1, "new": [7, 8]})
    page.workspace.change(model=replace(TOWNS, places=places))
    page.send("interactions.1.phi", "x")
    assert page.model.places == places


def test_a_map_takes_tables_and_a_survey(open_editor):
    page = open_editor()
    page.send("new")
    page.upload("map", squares(3))
    page.send("file.name", "kind")
    assert 'both named "ward"' in page.view.place_file.problem
    page.send("file.use")
    assert page.model.places is None
    page.send("file.name", "code")
    page.send("file.use")
    with_file(page, "table", b"code,income\nW2,30\nW0,10\nW1,20\n")
    page.upload("link_table", b"from,to,flow\nW0,W9,4\n")
    assert '"W9" is not a place' in page.view.place_file.problem
    with_file(page, "link_table", b"from,to,flow\nW0,W2,4\n")
    page.send("cell.1.0", "9")
    places = page.model.places
    assert places.values == {"police": (9, 1, 2), "income": (10, 20, 30)}
    assert places.network.matrix.toarray().tolist() == [[0, 1, 4], [1, 0, 1], [0, 1, 0]]
    assert len(places.outlines) == 3
    rows = [f"W{k},{0.2 + 0.3 * k + u:.4f}" for k in (0, 1) for u in np.linspace(-0.1, 0.1, 50)]
    page.send("subsystems.1.data")
    page.upload("data", "\n".join(["ward,trust", *rows]).encode())
    assert page.data.selection.place == "ward"
    assert 'fewer than 5 answers in "W2"' in " ".join(page.data.hints)
    page.send("data.use")
    starts = page.model.place_initials[0]
    medians = [starts.at(k).quantiles([0.5]).item() for k in (0, 1)]
    assert medians == pytest.approx([0.2, 0.5], abs=0.01)
    assert starts.masses == pytest.approx(1)


def test_a_table_may_bring_its_own_places(open_editor):
    page = open_editor("age-groups")
    page.send("new")
    page.send("places.source", "list")
    page.upload("link_table", b"age,young,old\nyoung,8,1.5\nold,2,4\n")
    page.send("file.anew", "yes")
    page.send("file.use")
    assert page.model.places.names == ("young", "old")
    assert page.model.places.network.matrix.toarray().tolist() == [[8, 1.5], [2, 4]]


def test_a_file_that_cannot_be_used_says_why(open_editor):
    page = open_editor(upload=1)
    page.upload("map", b"PK\x03\x04", "wards.zip")
    assert "wards.zip&#34; was not opened. The map is a zip file" in page.html
    page.send("upload", {"token": "t", "purpose": "map", "name": "big", "size": 2**20 + 1})
    assert "--max-upload" in page.html
    page.upload("model", b'[places]\nmap = "a.geojson"\n[[subsystem]]\nname = "a"\ninitial = 1')
    assert "mpcm check MODEL --out packed.toml" in page.editing.message
    assert page.model == load_model("left")


def test_many_places_are_summarised_and_kept_whole(open_editor):
    page = open_editor()
    page.send("new")
    places = with_file(page, "map", squares(50, 40)).model.places
    assert "2,000 places and 7,820 links" in page.html
    assert len(page.html) < 25_000
    page.send("subsystems.1.mass", "police +")
    note = unfinished.note(page.editing)
    assert len(note) < 2_000
    again = open_editor(page.model)
    again.send("resume", note)
    again.send("subsystems.1.mass", "police")
    assert (again.model.places, again.model.subsystems[0].mass) == (places, "police")
    page.send("discard")
    text = page.editing.text
    assert len(text) < 1_000
    for name in ("patrols", "officers"):
        page.send("text", text.replace("police", name))
        assert page.model.places == places.with_only_values({name: places.values["police"]})
    assert Model.from_toml(page.editing.file).places == page.model.places
    other = open_editor()
    other.send("text", text)
    assert "use Download and Open file" in other.editing.text_fault
