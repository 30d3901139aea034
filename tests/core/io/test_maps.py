"""GeoJSON maps: borders, values, outlines and what is refused."""

import json

import numpy as np
import pytest
import shapely

from mpcm_core import Model, ModelError, Places
from mpcm_core.io import read_map
from mpcm_core.model import limits
from tests.core.io.maps import collection, feature, model_in, square, wavy_grid, weights

FOUR = collection(
    feature("a", square(0, 0), police=1),
    feature("b", square(1, 0), police=2.5),
    feature("c", square(0, 1), police=3),
    feature("d", square(1, 1), police=4),
)


def pairs(*features):
    return {first + second for first, second, _ in read_map(collection(*features)).places.links}


def test_a_border_links_and_a_corner_does_not():
    found = read_map(FOUR)
    assert [link[:2] for link in found.places.links] == [tuple(k) for k in ("ab", "ac", "bd", "cd")]
    assert found.places.values == {"police": (1, 2.5, 3, 4)}
    assert found.places.outlines[1] == "POLYGON ((1 0, 2 0, 2 1, 1 1, 1 0))"
    assert not found.warnings


def test_a_border_needs_no_corner_in_common():
    wide = feature("a", square(0, 0, 3))
    assert pairs(wide, feature("b", square(3, 1)), feature("c", square(3, 3))) == {"ab"}


def test_thin_slices_of_a_pie_touch_only_their_neighbours():
    rim = [[np.cos(angle), np.sin(angle)] for angle in np.linspace(0, 2 * np.pi, 61)]
    slices = [
        feature(str(k), (np.array([[0, 0], rim[k], rim[k + 1]]) + 1e-6 * (k % 3)).tolist())
        for k in range(60)
    ]
    links = read_map(collection(*slices)).places.links
    assert {(int(a), int(b)) for a, b, _ in links} == {(k, k + 1) for k in range(59)} | {(0, 59)}


@pytest.mark.parametrize("noise", [0, 1e-9, 1e-3])
@pytest.mark.parametrize(("scale", "shift"), [(0.01, [10.7, 59.9]), (2000, [5e5, 6.6e6])])
def test_gaps_and_overlaps_lose_no_link_in_degrees_or_metres(noise, scale, shift):
    document = json.loads(wavy_grid(5, 20, noise))
    for each in document["features"]:
        rings = np.array(each["geometry"]["coordinates"])
        each["geometry"]["coordinates"] = (rings * scale + shift).tolist()
    assert weights(read_map(json.dumps(document).encode()).places) == weights(Places(grid=[5, 5]))


def test_enclaves_islands_and_places_without_a_shape():
    found = read_map(
        collection(
            feature("host", square(0, 0, 9), square(1, 1), square(5, 5, 3)),
            feature("enclave", square(1, 1)),
            feature("on top", square(3, 1)),
            feature("in the lake", square(6, 6)),
            feature("isles", [square(20, 0)], [square(9, 4)], kind="MultiPolygon"),
            feature("nowhere"),
        )
    )
    assert [link[1] for link in found.places.links] == ["enclave", "on top", "isles"]
    assert found.unlinked == ("in the lake",)
    assert '"nowhere"' in found.warnings[0]
    assert '"in the lake"' in found.warnings[1]
    assert shapely.area(shapely.from_wkt(found.places.outlines)).tolist() == [71, 1, 1, 1, 2]


def test_heights_open_rings_and_outlines_that_touch_themselves():
    high = [[*corner, 12.5] for corner in square(0, 0)[:-1]]
    high[1].pop()
    pinched = [[1, 0], [4, 0], [4, 3], [3, 3], [3.5, 2], [2.5, 2], [3, 3], [1, 3], [1, 0]]
    assert pairs(feature("a", high), feature("b", pinched)) == {"ab"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_any_encoding(encoding):
    text = collection(feature("NAME", square(0, 0))).decode().replace("NAME", "Grünerløkka")
    assert read_map(text.encode(encoding)).places.names == ("Grünerløkka",)


def test_names_come_from_any_property_or_the_id():
    features = [feature("same", square(k, 0), code=f"030{k}", number=k + 1.0) for k in range(2)]
    content = collection(*({**own, "id": 7 + k} for k, own in enumerate(features)))
    assert read_map(content, name="CODE").places.names == ("0300", "0301")
    assert read_map(content, name="id").places.names == ("7", "8")
    by_number = read_map(content, name="number").places
    assert (by_number.names, dict(by_number.values)) == (("1", "2"), {})


def test_values_get_names_that_formulas_can_use():
    odd = {"Income (€)": 5, "2020": 6, "x": 7, "rate": 8, "flag": True, "text": "12", "zip": "01"}
    content = collection(
        feature("a", square(0, 0), gappy=1, **odd), feature("b", square(1, 0), gappy=None, **odd)
    )
    found = read_map(content, taken=["rate"])
    assert list(found.places.values) == ["Income", "place_2020", "place_x", "place_rate", "text"]
    assert '"gappy" has no number for "b"' in found.warnings[0]
    assert "place_rate" in found.warnings[1]
    chosen = read_map(content, columns={"pay": "income (€)", "n": "text"})
    assert chosen.places.values == {"pay": (5, 5), "n": (12, 12)}
    with pytest.raises(ModelError, match='"gappy" has no number for "b"'):
        read_map(content, columns=["gappy"])


def test_too_many_values_are_left_out_by_name():
    found = read_map(collection(feature("a", square(0, 0), **{f"v{k}": k for k in range(100)})))
    assert list(found.places.values) == [f"v{k}" for k in range(48)]
    assert '"v48"' in found.warnings[0]


@pytest.mark.parametrize("noise", [0, 2e-4])
def test_simplified_neighbours_still_fit_together(noise):
    places = read_map(wavy_grid(6, 200, noise)).places
    shapes = shapely.from_wkt(places.outlines)
    assert shapely.get_num_coordinates(shapes).sum() <= 12_000
    assert shapely.coverage_is_valid(shapes)
    whole = shapely.union_all(shapes)
    assert (whole.geom_type, len(whole.interiors)) == ("Polygon", 0)
    assert whole.area == pytest.approx(36, rel=0.01)
    assert weights(places) == weights(Places(grid=[6, 6]))


GOOD = feature("a", square(0, 0))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FOUR[:-9], "not valid JSON.*line 1"),
        (b"", "not valid JSON"),
        (b"[" * 100_000, "too deeply"),
        (b'{"type": "Topology"}', "TopoJSON"),
        (b"PK\x03\x04", "zip file"),
        (collection(), "no features"),
        (collection(GOOD, 3), "Feature 2"),
        (collection(feature("a")), "No feature"),
        (collection(GOOD, GOOD), 'Features 1 and 2 are both named "a"'),
        (collection(GOOD, feature(None, square(1, 0))), 'Feature 2 has no "name"'),
        (collection(feature("b", 1, 2, kind="Point")), '"b" is a "Point"'),
        (
            collection(feature("b", [[0, 0], [1, 1], [1, 0], [0, 1]])),
            r'"b" crosses itself at \(0.5',
        ),
        (collection(feature("b", [[0, 0], [1, 1], [2, 2]])), '"b" encloses no area'),
        (collection(feature("b", [[0, 0], [1, 1]])), '"b" has a ring with fewer'),
        (collection(feature("b", [[0, 0], [1, None], [1, 0]])), '"b" is broken'),
        (collection(feature("b", *square(0, 0))), '"b" is broken'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_map_is_explained(content, message):
    with pytest.raises(ModelError, match=message):
        read_map(content)


@pytest.mark.parametrize("limit", ["MAX_PLACES", "MAX_MAP_BYTES", "MAX_MAP_CORNERS"])
def test_limits(limit, monkeypatch):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(ModelError, match="limit"):
        read_map(FOUR)


def test_a_model_keeps_its_map_with_what_was_added(tmp_path):
    model = model_in(
        tmp_path,
        'map = "m.geojson"\nname = "name"\ntable = "t.csv"\nlink_table = "l.csv"\n'
        'links = [["a", "d", 0.5], ["c", "d", 0]]\nvalues = { each = "police / homes" }',
        {
            "m.geojson": FOUR,
            "t.csv": "homes,area\n8,D\n1,A\n5,B\n6,C\n",
            "l.csv": "from,to,n\na,b,7\n",
        },
    )
    assert model.place_values["each"].tolist() == [1, 0.5, 0.5, 0.5]
    expected = {"ab": 7, "ba": 1, "ac": 1, "ca": 1, "bd": 1, "db": 1, "ad": 0.5, "da": 0.5}
    assert weights(model.places) == {tuple(pair): weight for pair, weight in expected.items()}
    assert Model.from_toml(model.to_toml()) == model
    with pytest.raises(ModelError, match="names a file, which only a model opened from disk"):
        Model.from_toml((tmp_path / "m.toml").read_text())


def test_a_model_file_is_warned_of_its_map_and_told_what_is_wrong(tmp_path):
    files = {
        "m.geojson": collection(GOOD, feature("b", square(5, 5)), feature("c")),
        "t.csv": "name,k\na,1\nb,2\nc,3\n",
    }
    with pytest.warns(UserWarning, match='no shape for "c".*No link leads to or from "a", "b"'):
        model = model_in(tmp_path, 'map = "m.geojson"\ntable = "t.csv"', files)
    assert model.place_values["k"].tolist() == [1, 2]
    for keys, message in {
        'map = "m.geojson"\nname = "nmae"': 'map "m.geojson".*no property "nmae".*"name"',
        'map = "gone.geojson"': "Cannot read",
        'map = "m.geojson"\ngrid = [2, 2]': "Leave grid out",
        'map = { file = "m.geojson", border = false }': 'Did you mean "borders"',
        'name = "a"': "write names",
    }.items():
        with pytest.raises(ModelError, match=message):
            model_in(tmp_path, keys, files)
