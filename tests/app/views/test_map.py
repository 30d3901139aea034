"""A page with places, without a browser."""

import io
import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from mpcm_app.jobs import solving
from mpcm_app.jobs.limits import Limits
from mpcm_app.jobs.visit import Visit
from mpcm_app.state import links, painting
from mpcm_app.state.form import ModelForm
from mpcm_app.state.notice import notice
from mpcm_app.state.page_state import PageState
from mpcm_app.state.pin import as_pin
from mpcm_app.state.studies import StudyRunner
from mpcm_app.state.sweep import SweepRunner
from mpcm_app.state.sweep_choices import Choices
from mpcm_app.state.trail import Trail
from mpcm_app.state.workspace import Workspace
from mpcm_app.views.address import LIGHT
from mpcm_app.views.explore import Explore
from mpcm_core import Galerkin, Places, load_model
from tests.app.export.test_exports import Desk
from tests.app.jobs.test_frames import unpack
from tests.app.places import HOSTILE, commuters, spreading
from tests.app.views.test_views import send

FIRST, SECOND, _ = HOSTILE
MASS = 'mass("the people")'


class Page:
    def __init__(self, model=None, limits=None, **settings):
        self.workspace = Workspace(model or commuters(), **settings)
        self.state = PageState.start(Visit.local(limits), self.workspace)
        self.view = Explore(self.state)
        self.do("drawn", True)

    def do(self, name, value=""):
        send(self.view, name, value)
        self.state.visit.wait()

    def source(self, name):
        frames = self.view.player.playback.sources[name].frames
        return frames and unpack(frames)

    def colours(self, name="colours"):
        return self.source(name)["exact"].reshape(-1, len(self.workspace.model.places))

    @property
    def html(self):
        return self.view.__panel__().content["html"]


def test_only_a_model_with_places_opens_on_the_map():
    workspace = Workspace(load_model("left"), tab="heat")
    workspace.open_example(load_model("age-groups"), "age-groups")
    assert workspace.tab == "map"
    workspace.change(picked=["0 to 19", "nowhere"], colour="ever_ill", tab="moments")
    workspace.revise(workspace.model.with_parameters(schools=0.5))
    assert (workspace.tab, workspace.picked) == ("moments", ("0 to 19",))
    workspace.change(tab="map")
    workspace.open_example(load_model("left"), "left")
    assert (workspace.tab, workspace.picked, workspace.colour) == ("density", (), "")


def test_the_map_has_each_places_values_and_none_for_an_empty_one():
    page = Page()
    assert np.isnan(page.colours()[:, 2]).all()
    page.do("map.colour", MASS)
    left = np.exp(-np.linspace(0, 2, 201))
    assert page.colours() == pytest.approx(np.column_stack([left, 2 - left, 0 * left]), abs=1e-4)
    assert notice(page.state.solver).level == "good"
    assert "in the worst place. The map is right" in page.html
    page.do("map.formula", "mass() + nothing")
    assert "map-fault" in page.html
    assert page.workspace.colour == MASS
    page.workspace.change(view="model")
    assert "The map in Explore is right" in notice(page.state.solver).detail


def test_a_picked_place_has_its_density_and_its_error_and_sends_no_map():
    page = Page(colour=MASS)
    before = page.view.player.playback.sources["colours"].frames
    page.do("map.pick", FIRST)
    assert page.view.player.playback.sources["colours"].frames == before
    charts = page.source("main")["charts"]
    (place,), width = charts["picked"], np.diff(charts["edges"])[0]
    last = place["lows"][-1] + place["levels"].reshape(201, -1)[-1] * place["steps"][-1]
    assert last.sum() * width == pytest.approx(np.exp(-2), rel=5e-3)
    [judged] = next(own for key, own in page.source("errors")["quantities"] if key == [FIRST, MASS])
    assert abs(place["ys"][-1] - np.exp(-2)) <= judged["errors"][-1] < 1e-3
    assert "<img" not in page.html
    page.do("map.find", "Atlantis")
    assert "There is no place" in page.html


def test_paint_changes_the_result_and_comes_off_again():
    page = Page(colour=MASS)
    trail, original = Trail(page.workspace, lambda moved: None), page.workspace.model
    page.do("map.painting")
    page.do("map.amount", "0.5")
    page.do("map.stroke", {"places": [0], "erase": False})
    assert page.colours()[-1, 0] == pytest.approx(np.exp(-1), abs=1e-4)
    assert [place.values["model"] for place in trail.places] == [original, page.workspace.model]
    opened = links.unpack(links.pack(page.workspace.values()))
    assert painting.layer(opened["model"], "toll") == {0: 0.5}

    page.do("map.stroke", {"places": [1, 2], "erase": False})
    page.do("map.stroke", {"places": [0, 1], "erase": True})
    assert page.workspace.model.place_values["toll"].tolist() == [1, 1, 0.5]
    page.do("map.undo")
    assert page.workspace.model.place_values["toll"].tolist() == [0.5, 0.5, 0.5]
    page.do("map.clear")
    assert page.workspace.model == original


@pytest.mark.parametrize(("amount", "places"), [("-1", [0]), ("1", [3]), ("1", ["a"])])
def test_paint_that_the_model_cannot_take_changes_nothing(amount, places):
    page = Page()
    page.do("map.amount", amount)
    page.do("map.stroke", {"places": places, "erase": False})
    assert page.workspace.model == commuters()
    assert "map-fault" in page.html


def test_a_slider_still_acts_where_there_is_no_paint():
    model = painting.with_layer(load_model("hot-spots"), "patrols", {0: 3.0})
    patrols = model.with_parameters(police=2).place_values["patrols"]
    assert (patrols[0], patrols[1], patrols[16 * 32 + 16]) == (3, 0, 2)
    assert painting.paintable(model) == ["patrols", "uneven"]


def test_a_pinned_run_gets_a_map_only_if_it_has_the_same_places():
    page = Page(colour=MASS)
    page.do("pin")
    page.workspace.change(model=commuters().with_parameters(leaving=0.5))
    page.state.visit.wait()
    assert page.colours("pinnedColours")[-1, 0] == pytest.approx(np.exp(-2), abs=1e-4)
    page.workspace.change(pinned=as_pin(solving.Request(load_model("left"), Galerkin(), 2.0)))
    page.state.visit.wait()
    assert page.source("pinnedColours") is None


def test_a_drag_previews_the_map_at_the_time_shown():
    page = Page(colour=MASS)
    page.state.preview.move(1, {"model": commuters().with_parameters(leaving=2)}, 0.53)
    page.state.visit.wait()
    colours = unpack(page.state.preview.answer.frames)["colours"]
    assert colours["exact"] == pytest.approx([np.exp(-1.06), 2 - np.exp(-1.06), 0], abs=1e-3)


def test_the_line_says_that_agents_are_noisy_by_place():
    page = Page(spreading(Places(grid=[4, 4])), method="agents", agents=300)
    line = notice(page.state.solver)
    assert (line.level, line.headline) == ("warning", "Agents: the map is noisy.")
    assert "of the colour scale" in line.detail
    assert line.offer is Galerkin


def test_the_check_follows_a_scale_that_is_fitted_to_each_time():
    # The crowd soon spreads evenly, and a scale for that alone shows nothing but noise.
    page = Page(spreading(Places(grid=[2, 2])), method="agents", agents=100_000)
    assert page.state.solver.gap is None
    page.do("map.rescaled", True)
    assert page.state.solver.gap.share > 0.2
    low, high = page.source("colours")["scales"][-2:]
    assert low <= page.colours()[-1].min() < page.colours()[-1].max() <= high + 1e-6 < low + 0.02


def test_the_places_travel_to_the_server_only_with_the_finished_run(monkeypatch):
    monkeypatch.setattr(solving._Pace, "due", lambda pace: True)
    request = solving.Request(spreading(Places(grid=[40, 60])), Galerkin(), 1.0)
    *_, interim, final = solving.stream(request, solving.Display(), stop=None)
    (again,) = solving.remake_frames(final, solving.Display(cumulative=True), stop=None)
    interim, final, again = (len(pickle.dumps(each)) for each in (interim, final, again))
    assert len(request.times) == 51
    assert max(interim, again) < final / 5


def test_too_many_places_are_refused_before_any_work():
    state = PageState.start(Visit.local(Limits(places=2)), Workspace(commuters()))
    assert not state.visit.busy
    assert "3 places, and this server's limit is 2 (--max-places)" in notice(state.solver).detail


def test_the_sidebar_keeps_what_differs_by_place():
    def controls(workspace):
        return {each.key: each for each in ModelForm(workspace, Limits()).controls()}

    own = controls(Workspace(commuters()))
    assert list(own["subsystem.0.shape"].options) == ["own"]
    assert own["interaction.0.preference"].changes("toll")["model"].interactions[0].preference
    city = controls(Workspace(load_model("hot-spots")))
    assert city["subsystem.1.mass"].value == 0.8
    reshaped = city["subsystem.0.shape"].changes("bell")["model"]
    assert reshaped.initials[0].mass == pytest.approx(1024)


def test_a_sweep_reads_places_and_starts_again_after_painting():
    workspace, visit = Workspace(commuters(), view="sweep"), Visit.local()
    choices = Choices.of(workspace)
    workspace.change(**choices.changes(spans=[("leaving", 0.5, 1, 2)], formula=f"highest({MASS})"))
    runner = SweepRunner(workspace, visit)
    visit.wait()
    first = runner.results
    workspace.paint(painting.with_layer(workspace.model, "toll", {0: 0.0}))
    visit.wait()
    highest = [own.quantity[:, 0] for own in (first, runner.results)]
    assert highest[0] == pytest.approx(2 - np.exp([-1, -2]), abs=1e-3)
    assert highest[1] == pytest.approx(1, abs=1e-3)


def test_the_study_of_binned_methods_says_at_once_why_it_cannot_run():
    visit = Visit.local()
    runner = StudyRunner(Workspace(commuters(), view="studies", study="stochastic"), visit)
    assert not visit.busy
    assert "cannot take places" in str(runner.problem)


def test_a_map_too_large_for_a_link_travels_as_a_file():
    values = {"wealth": np.random.default_rng(1).random(4900).tolist()}
    work = Workspace(spreading(Places(grid=[70, 70], values=values)), picked=["3,4"]).values()
    assert not links.fits(links.pack(work))
    assert links.weight(work) > LIGHT  # so it is not packed on the event loop
    assert links.from_file(links.to_file(work)) == work


@pytest.fixture(scope="module")
def desk():
    return Desk(commuters(), colour=MASS, picked=[FIRST, SECOND], time=1.0)


def test_figures_show_the_names_as_they_are(desk):
    assert all(name[:20] in desk.words("map") for name in HOSTILE)
    assert SECOND in desk.words("picked")
    assert "All places together" in desk.words("snapshot")


def test_tables_and_geojson_have_the_maps_numbers(desk):
    table = desk.table("map")
    first = table[table["place"] == FIRST]
    assert first[MASS].to_numpy() == pytest.approx(np.exp(-first["time"].to_numpy()), abs=1e-4)
    assert f"'{SECOND}" in set(desk.table("places")["place"])  # no formula for a spreadsheet
    assert set(desk.table("picked")["time"]) == {1.0}
    found = [feature["properties"] for feature in json.loads(desk.file("map.geojson"))["features"]]
    assert [own["place"] for own in found] == list(HOSTILE)
    assert [own[MASS] for own in found] == pytest.approx([1 / np.e, 2 - 1 / np.e, 0], abs=1e-4)


def test_the_script_makes_the_same_map(desk, tmp_path):
    made = desk.run_script(tmp_path)
    assert replace(made["model"], run=commuters().run) == commuters()
    assert made["values"] == pytest.approx(desk.solution.by_place(MASS))


def test_the_animation_plays_the_map(monkeypatch):
    monkeypatch.setattr(solving, "_SNAPSHOTS", ((np.inf, 3),))
    film = Image.open(io.BytesIO(Desk(spreading(Places(grid=[2, 1]))).file("map.gif")))
    yellow = []
    for frame in range(film.n_frames):
        film.seek(frame)
        red, green, blue = np.moveaxis(np.asarray(film.convert("RGB")), 2, 0)
        yellow.append(((red > 240) & (green > 220) & (blue < 60)).mean())
    assert yellow == pytest.approx([0.3, 0, 0], abs=0.12)
    assert yellow[0] > 20 * yellow[1]


def test_a_noisy_map_is_flagged_even_if_it_was_not_on_screen():
    desk = Desk(commuters(), method="agents", agents=20_000, tab="moments")
    assert "noisier than the whole" in desk.words("map")
    assert "noisier" in json.loads(desk.file("map.geojson"))["caution"]
