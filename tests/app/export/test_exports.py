import io
import runpy
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image, ImageSequence

import mpcm_core
from mpcm_app.charts import figures
from mpcm_app.export import gif, pictures, playing, scene
from mpcm_app.export.heat_map import heat_map
from mpcm_app.export.individuals import paths_figure
from mpcm_app.jobs.limits import Limits
from mpcm_app.jobs.solving import Request
from mpcm_app.jobs.visit import Visit
from mpcm_app.state.comparison import Comparison
from mpcm_app.state.individuals import Individuals
from mpcm_app.state.page_state import PageState
from mpcm_app.state.pin import Pin, as_pin
from mpcm_app.state.workspace import Workspace
from mpcm_app.views import export
from mpcm_app.views.download import file_name
from mpcm_core import MPCM, Interaction, Model, Run, Subsystem, load_model, load_solution, solve
from tests.app.hostile import NAMES, TITLE, hostile_model, measured_model
from tests.app.jobs.test_frames import unpack
from tests.app.state.test_solver import toward


class Desk:
    """A page without a browser, whose Export dialog hands its files over here."""

    def __init__(self, model, limits=None, wait=True, **settings):
        self.state = state = PageState.start(Visit.local(limits), Workspace(model, **settings))
        self.comparison = Comparison(state.workspace, state.solver, state.visit)
        self.pin = pin = Pin(state.workspace, state.solver, state.visit, lambda: None)
        pin.follow()
        self.dialog = export.ExportDialog(state, lambda: self.comparison.entries, lambda: pin)
        self.dialog.opened()
        if wait:
            state.visit.wait()
        self.solution = state.solver.solution

    def file(self, key):
        files = []
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(export, "send_file", lambda name, content: files.append(content))
            self.dialog._input("file", key)
            self.state.visit.wait()
        return files[0] if files else None

    def table(self, stem):
        return pd.read_csv(io.BytesIO(self.file(f"{stem}.csv")), low_memory=False)

    def words(self, stem):
        return words(self.file(f"{stem}.svg"))

    def run_script(self, folder):
        (folder / "script.py").write_bytes(self.file("script.py"))
        import matplotlib.pyplot as plt

        plt.switch_backend("agg")
        with pytest.MonkeyPatch.context() as patch, figures.paper_style():
            patch.setattr(plt, "show", lambda: (plt.gcf().canvas.draw(), plt.close("all")))
            return runpy.run_path(str(folder / "script.py"))


def words(svg):
    texts = ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")
    return " ".join("".join(text.itertext()) for text in texts)


def same(first, second):
    assert first.times.tolist() == second.times.tolist()
    for name in first.names:
        u = first.grid(name)
        np.testing.assert_allclose(first.density(name, u), second.density(name, u), atol=1e-12)


@pytest.fixture(scope="module")
def left():
    return Desk(load_model("left"), time=5.03)


@pytest.fixture(scope="module")
def compared():
    small = {"agents": 2000, "bins": 20, "tau": 0.02, "threshold": 50, "compare_runs": 3}
    return Desk(hostile_model(), view="compare", t_end=2, time=1, seed=11, nodes=40, **small)


@pytest.fixture(scope="module")
def off():
    return Desk(toward(0.4, 0.5), time=20)


@pytest.fixture(scope="module")
def broken():
    return Desk(toward(0.9, 0.3), time=20, log=True)


def test_the_snapshot_and_the_grid_hold_the_densities_at_their_times(left):
    assert set(left.table("snapshot")["time"]) == {5.0}
    table = left.table("grid")
    assert set(table["time"]) == {0, 5, 10, 20}
    assert table["warning"].isna().all()
    for (time, name), rows in table.groupby(["time", "subsystem"]):
        expected = left.solution.density(name, rows["state"])[round(10 * time)]
        np.testing.assert_allclose(rows["density"], expected, atol=1e-12)


def test_the_trends_the_heat_map_and_the_rule_agree_with_exact_answers(left):
    # d/dt mean = -gamma * mean * (the environment's first moment)
    trends = left.table("trends").query("subsystem == 'agents'")
    decay = np.exp(-0.4 * 0.5 * np.sqrt(0.01 * np.pi) * trends["time"])
    np.testing.assert_allclose(trends["mean"], trends["mean"].iloc[0] * decay, rtol=1e-5)
    assert {"mass", "variance", "drift", "correction"} <= set(trends)

    heat = left.table("heat")
    masses = (heat["density"] * (heat["state_high"] - heat["state_low"])).groupby(heat["time"])
    np.testing.assert_allclose(masses.sum(), trends["mass"], rtol=1e-9)

    rule = left.table("rule")
    np.testing.assert_allclose(rule["jump"], -0.4 * rule["x"] * rule["y"], atol=1e-15)


def test_a_figure_draws_the_curve_at_the_time_shown(left):
    [axes] = pictures.snapshot(scene.capture(left.state)).axes
    u, drawn = axes.lines[-2].get_data()
    np.testing.assert_allclose(drawn, left.solution.density("agents", u)[50], atol=1e-12)
    assert Image.open(io.BytesIO(left.file("snapshot.png"))).width == 5.5 * 300
    text = left.words("snapshot")
    assert "Estimated error" in text
    assert "correction = global" in text
    assert "Caution" not in text


def test_the_differences_follow_from_the_histograms_and_are_those_on_screen(compared):
    bins, summary = compared.table("histograms"), compared.table("differences").set_index("method")
    gaps = (bins["density"] - bins["curve"]).abs() * (bins["state_high"] - bins["state_low"])
    worst = gaps.groupby([bins["method"], bins["time"]]).sum().groupby("method").max()
    for name, entry in compared.comparison.entries.items():
        assert summary["difference"][name] == pytest.approx(entry.difference)
        assert worst[name] == pytest.approx(entry.difference)
    assert set(bins["subsystem"]) == {f"'{NAMES[0]}", NAMES[1]}


@pytest.mark.parametrize("stem", ["grid", "histograms", "trends"])
def test_names_and_titles_are_drawn_as_they_were_typed(compared, stem):
    text = "".join(compared.words(stem).split())
    for typed in (TITLE, NAMES[1], NAMES[0]):
        assert "".join(typed.split()) in text


def test_figures_leave_no_state_and_repeat_exactly(left):
    import matplotlib

    before = dict(matplotlib.rcParams)
    rows = [figures.Row("$", left.solution)]
    files = [figures.figure_bytes(figures.snapshot_grid(rows, [1.02]), "svg") for _ in range(2)]
    assert files[0] == files[1]
    assert "= 1 " in " ".join(words(files[0]).split()).replace("\xa0", " ")  # the time drawn
    assert dict(matplotlib.rcParams) == before
    assert not (pyplot := sys.modules.get("matplotlib.pyplot")) or not pyplot.get_fignums()


def test_netcdf_opens_with_its_model_settings_and_seed(tmp_path):
    desk = Desk(hostile_model(), method="agents", agents=500, seed=42, t_end=1)
    (path := tmp_path / "result.nc").write_bytes(desk.file("result.nc"))
    opened = load_solution(path)
    assert (opened.model, opened.method, opened.seed) == (hostile_model(), desk.solution.method, 42)
    assert opened.error_estimate() == desk.state.solver.estimate
    assert xr.load_dataset(path).attrs["version"] == mpcm_core.__version__
    same(opened, desk.solution)


def test_the_script_repeats_the_curve_and_the_seeded_simulations(compared, tmp_path):
    made = compared.run_script(tmp_path)
    assert made["model"] == hostile_model()
    same(made["solution"], compared.solution)
    for again, entry in zip(made["simulations"], compared.comparison.entries.values(), strict=True):
        same(again, entry.ensemble.solution)
    library = {n for n, value in made.items() if "mpcm" in str(getattr(value, "__module__", ""))}
    assert library - {"model", "solution"} <= set(dir(mpcm_core))
    assert "from mpcm_core." not in (tmp_path / "script.py").read_text()


def test_the_script_of_a_refused_run_carries_its_data_and_runs(tmp_path):
    model = replace(measured_model(60), run=Run(), description="word " * 50 + "x" * 200)
    desk = Desk(model, Limits(agents=100), method="agents", agents=300, seed=5, t_end=1)
    assert desk.file("result.nc") is None
    made = desk.run_script(tmp_path)
    assert made["model"] == model
    same(made["solution"], solve(model, mpcm_core.Agents(300, seed=5), np.linspace(0, 1, 201)))


def test_every_file_of_a_wrong_curve_says_so(off, tmp_path):
    off.dialog._input("captioned", False)
    for stem in ("snapshot", "grid", "heat", "trends"):
        text, table = off.words(stem), off.table(stem)
        assert "MPCM is visibly off" in text
        assert "correction = global" not in text
        assert set(table["method"]) == {"mpcm", "galerkin"}
        assert table.query("method == 'mpcm'")["warning"].str.startswith("off by about").all()
    for key in ("animation.html", "script.py"):
        assert b"MPCM is visibly off" in off.file(key)
    (path := tmp_path / "result.nc").write_bytes(off.file("result.nc"))
    assert "MPCM is visibly off" in load_solution(path).warnings[-1]


def test_a_breakdown_is_not_drawn_as_the_time_that_it_never_reached(broken, tmp_path):
    assert "MPCM stopped" in broken.words("snapshot")
    assert "MPCM broke down" in broken.words("heat")
    assert set(broken.table("snapshot")["method"]) == {"galerkin"}
    assert b"MPCM broke down" in broken.file("animation.html")
    same(broken.run_script(tmp_path)["solution"], broken.solution)


def test_a_file_asked_for_early_waits_for_the_verdict():
    desk = Desk(toward(0.4, 0.5), wait=False)
    assert set(desk.table("snapshot")["method"]) == {"mpcm", "galerkin"}


def test_a_file_asked_of_one_result_is_not_made_of_the_next(monkeypatch):
    monkeypatch.setattr(export, "send_file", lambda name, content: pytest.fail(name))
    desk = Desk(load_model("left"), wait=False)
    desk.dialog._input("file", "snapshot.csv")
    desk.state.workspace.change(nodes=30, t_end=1)
    desk.state.visit.wait()


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ("1, soon", "is no number"),
        ("21", "at most 20"),
        ("nan", "finite"),
        ("1 " * 7, "room for 6"),
    ],
)
def test_bad_times_for_the_grid_are_named(left, times, message):
    left.dialog._input("times", times)
    assert left.file("grid.svg") is None
    assert message in left.dialog._problem
    left.dialog._input("times", "")


def test_file_names_hold_nothing_but_words():
    assert file_name("../C:\\Opinión <b>\u202e2", ".csv") == "c-opinión-b-2.csv"
    assert file_name("???", "-grid.svg") == "model-grid.svg"


@pytest.fixture(scope="module")
def pinned():
    """γ = 0.4 against a pinned γ = 0.6, whose run is half as long."""
    other = load_model("left").with_parameters(gamma=0.6)
    pin = {"model": other, "method": "mpcm", "settings": {"nodes": 80}, "t_end": 2}
    return Desk(load_model("left"), t_end=4, time=2, pinned=pin, locked=(0, 3), tab="moments")


def test_tables_figures_and_the_script_hold_the_pinned_run(pinned, tmp_path):
    solution = pinned.pin.result.solution
    rows = pinned.table("snapshot").query("run == 'pinned' and subsystem == 'agents'")
    expected = solution.density("agents", rows["state"].to_numpy())[-1]
    np.testing.assert_allclose(rows["density"], expected, atol=1e-6)
    assert set(pinned.table("heat")["run"]) == {"shown", "pinned"}
    assert "Pinned: γ = 0.6" in pinned.words("grid")
    same(pinned.run_script(tmp_path)["pinned"], solution)


def test_animations_play_the_pinned_run_at_its_own_times_on_the_locked_axis(pinned):
    shown = scene.capture(pinned.state, pin=pinned.pin)
    (_, _, line, _), axis = playing.played(shown)
    expected = pinned.pin.result.solution.density("agents", line.states)[::2]
    np.testing.assert_allclose(line.heights, expected)
    assert (axis == (0, 3)).all()
    assert pictures.snapshot(shown).axes[0].get_ylim() == (0, 3)
    assert "Pinned: γ = 0.6" in pinned.file("animation.html").decode()


def test_the_gif_loops_for_as_long_as_the_page_and_its_curve_moves_left(left, monkeypatch):
    monkeypatch.setattr(gif, "_MOST_FRAMES", 4)
    film, middles, milliseconds = Image.open(io.BytesIO(left.file("animation.gif"))), [], 0
    for frame in ImageSequence.Iterator(film):
        pixels = np.asarray(frame.convert("RGB"), dtype=int)[100:]  # below the legend
        middles.append(np.nonzero(np.abs(pixels - (0, 0x72, 0xB2)).sum(axis=2) < 40)[1].mean())
        assert (pixels[0, -1] == 255).all()
        milliseconds += frame.info["duration"]
    assert (len(middles), milliseconds, film.info["loop"]) == (5, 11_200, 0)
    assert middles[-1] < middles[0] - 0.05 * film.width


def test_the_dialog_begins_with_the_plot_on_screen(pinned):
    first, _, others = pinned.dialog.__panel__().content["html"].partition("Other figures")
    assert ["trends.svg" in first, "trends.svg" in others] == [True, False]
    assert "snapshot.svg" in others


def test_netcdf_holds_the_pinned_run_as_a_group(pinned, tmp_path):
    (both := tmp_path / "both.nc").write_bytes(pinned.file("result.nc"))
    same(load_solution(both), pinned.solution)
    xr.load_dataset(both, group="pinned").to_netcdf(tmp_path / "pinned.nc")
    again = load_solution(tmp_path / "pinned.nc")
    same(again, pinned.pin.result.solution)
    assert again.model.values["gamma"] == 0.6


def test_the_pinned_heat_map_stands_beside_the_other_in_the_same_colours(pinned):
    own, other, _ = heat_map(scene.capture(pinned.state, pin=pinned.pin)).axes
    assert other.get_title().startswith("Pinned: γ = 0.6")
    assert own.images[0].norm is other.images[0].norm
    assert other.get_ylim() == (0, 4)
    expected = pinned.pin.result.solution.density("agents", (np.arange(200) + 0.5) / 200)
    np.testing.assert_allclose(other.images[0].get_array(), expected, atol=1e-3)


def test_the_exported_paths_are_those_on_screen():
    desk = Desk(load_model("epidemic"), tab="paths", seed=7, nodes=40)
    state = desk.state
    individuals = Individuals(state.workspace, state.solver, state.visit, lambda: None)
    individuals.follow()
    state.visit.wait()
    frames, table = unpack(individuals.frames), desk.table("paths")
    assert len(table) == np.isfinite(frames["states"]).sum()
    rows, first = table.query("agent == 5"), frames["agents"] == 5
    np.testing.assert_allclose(rows["state"], frames["states"][first], atol=1e-12)
    names = [desk.solution.names[int(group)] for group in frames["groups"][first]]
    assert rows["subsystem"].tolist() == names
    drawn = np.concatenate(
        [line.get_ydata() for line in paths_figure(scene.capture(state)).axes[0].lines]
    )
    assert set(drawn[np.isfinite(drawn)].round(9)) == set(table["state"].round(9))
    assert "paths.svg" in desk.dialog.__panel__().content["html"].partition("Other figures")[0]


def test_a_pinned_run_has_paths_too(pinned):
    assert pinned.table("paths").groupby("run")["time"].max().to_dict() == {"pinned": 2, "shown": 4}
    assert "Pinned: γ = 0.6" in pinned.words("paths")


def test_a_file_waits_for_the_pinned_run_and_says_if_that_is_visibly_off():
    desk = Desk(load_model("left"))
    pin = {"model": load_model("five-subsystems"), "method": "mpcm", "settings": {}, "t_end": 20}
    desk.state.workspace.change(pinned=pin)
    desk.pin.follow()
    text = desk.words("snapshot")
    assert "Pinned: Five subsystems" in text
    assert "About the pinned run: It is visibly off." in text


def test_a_figure_has_room_for_a_pinned_run_that_is_far_higher():
    def crowd(mass):
        return Model([Subsystem("crowd", "u", mass=mass)], [Interaction("crowd")], run=Run(1.0))

    desk = Desk(crowd(1), pinned=as_pin(Request(crowd(10), MPCM(), 1.0)))
    shown = scene.capture(desk.state, pin=desk.pin)
    for draw in (pictures.snapshot, pictures.grid):
        assert draw(shown).axes[0].get_ylim()[1] > 20


def test_the_figure_of_the_densities_has_the_reference_of_a_pin_that_is_off():
    pin = as_pin(Request(load_model("toward").with_parameters(gamma=0.9), MPCM(nodes=30), 20.0))
    desk = Desk(load_model("toward"), pinned=pin, time=20.0)
    lines = pictures.snapshot(scene.capture(desk.state, pin=desk.pin)).axes[0].lines
    assert [line.get_linestyle() for line in lines].count(":") == 2
    assert "Reference of the pinned run" in desk.words("snapshot")
