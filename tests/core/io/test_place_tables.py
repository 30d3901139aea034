"""Tables of places and of links, and surveys that are split by place."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from mpcm_core import Model, ModelError, Places
from mpcm_core.io import read_link_table, read_place_table
from mpcm_core.io.data import DataFile
from mpcm_core.model import limits
from tests.core.io.data_files import workbook
from tests.core.io.maps import model_in, weights

ABC = Places(["a", "b", "c"])


def file(content):
    return DataFile(content if isinstance(content, bytes) else content.encode())


@pytest.mark.parametrize(
    "content",
    [
        "code,police\n0301,1.5\n1103,2\n",
        "Staff by district\n\ncode;police\n0301;1,5\n1103;2\nTotal;3,5\n",
        ",code,police\n0,0301,1.5\n1,1103,2\n",
        'code,police\n"=""0301""",1.5\n"=""1103""",2\n',
        "police,name,zip\n1.5,0301,0150\n2,1103,4005\n",
        workbook([["code", "police"], ["0301", 1.5], [1103, 2]]),
    ],
    ids=["plain", "title and total", "pandas", "for Excel", "name second", "workbook"],
)
def test_codes_stay_text(content):
    assert read_place_table(file(content)).places == Places(
        ["0301", "1103"], values={"police": [1.5, 2]}
    )


def test_names_are_kept_as_typed():
    names = ["'s-Hertogenbosch", "NA", "1,10", "1e3", "L’Aquila"]
    content = "name\n" + "".join(f'"{name}"\n' for name in names)
    assert read_place_table(file(content)).places.names == tuple(names)


def test_a_table_finds_codes_that_a_spreadsheet_shortened():
    content = workbook([["police", "code"], [2, 1103], [1, 301]])
    assert read_place_table(file(content), Places(["0301", "1103"])).places.values == {
        "police": (1, 2)
    }


@pytest.mark.parametrize(
    ("content", "onto", "message"),
    [
        ("name,k\na,1\nb,2\na,3\n", None, 'Line 2 and line 4 are both about "a"'),
        ("name,k\na,1\n,2\n", None, "line 3 is empty"),
        ("name,k\na,1\nb,2\n", ABC, 'no row for "c"'),
        ("name,k\na,1\nb,2\ncc,3\n", ABC, 'line 4: "cc" is not a place. Did you mean "c"'),
        ("name,k\n", None, "no row below"),
        ('name,k\na,"1,234"\nb,"2,345"\n', None, "decimal"),
    ],
)
def test_a_faulty_table_of_places_is_explained(content, onto, message):
    with pytest.raises(ModelError, match=message):
        read_place_table(file(content), onto)


@pytest.mark.parametrize(
    "content",
    [
        "from,to,weight\na,b,2\nb,a,0.5\nc,c,3\nb,c,0\n",
        "year;destination;origin;flow\n2020;b;a;2\n2020;a;b;0,5\n2020;c;c;3\n",
        "i,j,people\nA,B,2\nB,A,0.5\nC,C,3\n",
        "c,b,a,place,Remarks\n0,2,0,a,new\n0,0,0.5,b,\n3,0,0,c,old\n",
        "from,to,weight\n,,(a day)\na,b,2\nb,a,0.5\nc,c,3\n",
        "a,b,2\nb,a,0.5\nc,c,3\n",
        ",a,b,c\na,0,2,0\nb,0.5,0,0\nc,0,0,3\n",
        "from/to,c,b,a,Total\na,,2,,2\nb,-,,0.5,0.5\nc,3,,,3\nTotal,3,2,0.5,5.5\n",
        '"a" "b" "c"\n"a" 0 2 0\n"b" 0.5 0 0\n"c" 0 0 3\n',
        workbook([[None, "a", "b", "c"], ["a", 0, 2, 0], ["b", 0.5, 0, 0], ["c", 0, 0, 3]]),
    ],
    ids=[
        "rows",
        "other names",
        "any names",
        "names last",
        "units",
        "no names",
        "matrix",
        "totals",
        "R",
        "workbook",
    ],
)
def test_links_are_one_way(content):
    expected = {("a", "b"): 2, ("b", "a"): 0.5, ("c", "c"): 3}
    assert weights(read_link_table(file(content), ABC).places) == expected


@pytest.mark.parametrize(
    "names", [("0-17", "18-64", "65+"), ("0301", "1103", "4601"), ("0", "5", "10")]
)
@pytest.mark.parametrize("corner", ["", "age"])
def test_a_contact_matrix_names_its_own_places(names, corner):
    matrix = np.arange(1.0, 10).reshape(3, 3)
    content = pd.DataFrame(matrix, names, names).to_csv(index_label=corner)
    places = read_link_table(file(content)).places
    assert places.names == names
    assert places.network.matrix.toarray().tolist() == matrix.tolist()


def test_places_may_be_words_and_numbers_at_once():
    places = read_link_table(file("from,to\nnorth,south\n1,2\n2,3\n3,1\n")).places
    assert places.names == ("north", "south", "1", "2", "3")


def test_a_bare_list_of_numbered_links_is_no_matrix():
    places = read_link_table(file("1,2,1\n2,1,2\n1,1,3\n")).places
    assert weights(places) == {("1", "2"): 1, ("2", "1"): 2, ("1", "1"): 3}


def test_links_both_ways_and_chosen_columns():
    content = file("p,q,cars,buses\na,b,1,2\nb,a,5,2\nb,c,1,3\n")
    found = read_link_table(content, origin="q", destination="p", weight="buses", both_ways=True)
    assert found.places.links == (("b", "a", 2), ("c", "b", 3))
    with pytest.raises(ModelError, match="another weight than the way back in line 2"):
        read_link_table(content, weight="cars", both_ways=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("from,to,weight\na,b,1\nb,c,-2\n", 'line 3, the weight of the link from "b" to "c" is -2'),
        ("from,to,weight\na,b,1\nb,c,\n", "line 3.*is no number"),
        ("from,to\na,b\nb,z\n", '"to", line 3: "z" is not a place'),
        ("from,to\na,b\nb,c\na,b\n", 'line 2 and line 4 give the link from "a" to "b"'),
        ("a,b\nb,c\n", "begins with a link"),
        (",a,b\na,1,#DIV/0!\nb,1,1\n", 'line 2, column "b".*is no number'),
        ("to,weight\na,1\n", 'needs the columns "from" and "to"'),
        ("from\na\n", 'needs the columns "from" and "to"'),
        ("from,to,cars,buses\na,b,1,2\n", 'weight = "buses"'),
        (",a,b\na,1,-1\nb,1,1\n", 'line 2, column "b".*is -1'),
        (",a,b,z\na,1,1,1\nb,1,1,1\nc,1,1,1\n", '"z" is not a place'),
        (",a,b\na,1,1\nb,1,1\nc,1,1\n", 'no columns for "c"'),
        (",a,b\na,1,1\nb,1,1\nb,1,1\n", '2 rows for "b"'),
    ],
)
def test_a_faulty_table_of_links_is_explained(content, message):
    with pytest.raises(ModelError, match=message):
        read_link_table(file(content), ABC)


def test_limits(monkeypatch):
    monkeypatch.setattr(limits, "MAX_LINKS", 2)
    with pytest.raises(ModelError, match="3 links, and the limit is 2"):
        read_link_table(file("from,to\na,b\nb,c\nc,a\n"))
    monkeypatch.setattr(limits, "MAX_PLACES", 2)
    with pytest.raises(ModelError, match="3 places, and the limit is 2"):
        read_place_table(file("name\na\nb\nc\n"))


def test_a_model_takes_both_tables_from_one_workbook(tmp_path):
    book = workbook([["town", "k"], ["a", 1], ["b", 2]], [["x", "y", "n"], ["a", "b", 4]])
    keys = (
        'table = { file = "b.xlsx", sheet = "Wave 1" }\n'
        'link_table = { file = "b.xlsx", from = "y", to = "x", both_ways = true }'
    )
    model = model_in(tmp_path, keys, {"b.xlsx": book})
    assert model.places == Places(["a", "b"], [["b", "a", 4]], {"k": [1, 2]})
    with pytest.raises(ModelError, match=r'sheet = "Wave 2".*table = \{ file = "b.xlsx"'):
        model_in(tmp_path, 'table = "b.xlsx"', {})


NAMES = 'names = ["0301", "1103", "few", "none"]'
SPLIT = '{ samples = "s.csv", place = "district" }'


def survey():
    rng = np.random.default_rng(1)
    answers = {"0301": rng.beta(2, 6, 200), "1103": rng.beta(6, 2, 50), "few": [0.5, 0.9]}
    rows = [(name, value) for name, values in answers.items() for value in values]
    return pd.DataFrame(rows, columns=["district", "v"]).sample(frac=1, random_state=1)


def means(model):
    each = (model.place_initials[0].at(k) for k in range(len(model.places)))
    return [float(own.basis.moment(own.coefficients[None], 1)[0] / own.mass) for own in each]


def test_a_survey_gives_each_place_its_density(tmp_path):
    rows = survey()
    with pytest.warns(UserWarning, match='1 with no place.*fewer than 5 answers in "few", "none"'):
        model = model_in(tmp_path, NAMES, {"s.csv": rows.to_csv(index=False) + ",0.3\n"}, SPLIT)
    own, pooled = rows.groupby("district").v.mean(), rows.v.mean()
    assert means(model) == pytest.approx([own["0301"], own["1103"], pooled, pooled], abs=3e-3)
    assert model.place_initials[0].masses.tolist() == [1, 1, 1, 1]
    assert Model.from_toml(model.to_toml()) == model
    sized = model_in(
        tmp_path, NAMES + "\nvalues = { n = [1, 2, 3, 4] }", {}, SPLIT, 'mass = "n"', fits=[]
    )
    assert sized.place_initials[0].masses.tolist() == [1, 2, 3, 4]


def test_counts_are_answers_and_labels_are_names(tmp_path):
    rows = pd.DataFrame({"district": [1, 1, 2, 2], "v": [0.2, 0.6] * 2, "n": [30, 10, 10, 30]})
    labels = {"district": {1: "North", 2: "South"}}
    pyreadstat.write_sav(rows, tmp_path / "s.sav", variable_value_labels=labels)
    entry = '{ samples = "s.sav", column = "v", weights = "n", place = "district" }'
    for names in ('["north", "south"]', "[1, 2]"):
        assert means(model_in(tmp_path, f"names = {names}", {}, entry)) == pytest.approx(
            [0.3, 0.5], abs=3e-3
        )


def test_a_survey_with_an_unknown_place_is_refused(tmp_path):
    with pytest.raises(ModelError, match='"district", line 254: "1104" is not a place'):
        model_in(tmp_path, NAMES, {"s.csv": survey().to_csv(index=False) + "1104,0.3\n"}, SPLIT)
    with pytest.raises(ModelError, match="at most 2,048 places"):
        model_in(tmp_path, "grid = [64, 64]", {}, SPLIT)
