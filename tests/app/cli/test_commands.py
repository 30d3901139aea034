import re
from contextlib import nullcontext

import pandas as pd
import pytest
from numba.core.event import trigger_event

import mpcm_core
from mpcm_app.cli import terminal
from mpcm_core import Model, example_names, load_model, load_solution

STEEP = """\
[parameters]
gamma = 0.9
a = 0.3
[[subsystem]]
name = "[bold]agents"
initial = "beta(u, 6, 6) / 2"
[[subsystem]]
name = "others"
initial = "beta(u, 6, 6) / 2"
[[interaction]]
agent = "[bold]agents"
partner = "others"
phi = "toward(x, y, gamma, a)"
"""


@pytest.fixture
def mpcm(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "steep.toml").write_text(STEEP)
    return command


def test_check_holds_the_sample_against_the_density_and_notices_head_counts(mpcm, tmp_path):
    (tmp_path / "a.csv").write_text("v\n" + "1\n2\n2\n3\n" * 10 + "refused\n")
    data = 'domain = [0, 4]\ninitial = { samples = "a.csv" }\nmass = 600'
    meeting = '[[interaction]]\nagent = "a"\npartner = "a"\nphi = "y"'
    (tmp_path / "m.toml").write_text(f'[[subsystem]]\nname = "a"\n{data}\n{meeting}')
    out = " ".join(mpcm("check m.toml").out.split())
    assert "Sample 40 2.000 1.500 2.000 2.500 Density 2.000" in out
    # Triangles of half-width 1 keep three quarters of each answer within its bar.
    assert "1.5 to 2.5 50.0% 43.8% ####" in out
    assert "is line 42" in out
    assert "600 times as fast" in out


def test_examples_lists_names_first(mpcm):
    assert tuple(line.split()[0] for line in mpcm("examples").out.splitlines()) == example_names()


def test_check_shows_births_deaths_partners_noise_and_circles(mpcm):
    shown = "".join(mpcm(f"check {name}").out for name in ("selection", "wealth", "alignment"))
    for part in ("gives birth at mutant", "mass() dies", "the partner to saving * y", "a circle"):
        assert part in shown
    assert "Noise mutant: beta(2, 3)" in shown
    assert "Quantity Gini: gini(traders)" in shown


def test_run_summarises_and_saves(mpcm):
    printed = mpcm("run left --out left.csv").out
    assert re.search(r"agents +0.1768308 +0.1768308 ± 1e-7 +0.3934613 ± \de-7", printed)
    assert "of the population or of its width.\n" in printed
    assert "Notice" not in printed
    last = pd.read_csv("left.csv").query("time == 20 and subsystem == 'agents'")
    assert last.cdf.iloc[-1] == pytest.approx(0.1768308, abs=1e-7)


def test_a_compilation_is_announced_once_and_left_out_of_the_run_time(mpcm, monkeypatch):
    mpcm("run left")
    assert "Compiling" not in mpcm("run left").err
    solve = mpcm_core.solve

    def compile_and_solve(*arguments, **options):
        for _ in range(2):
            with trigger_event("numba:compile"):
                clock[0] += 1000
        return solve(*arguments, **options)

    clock = [0.0]
    monkeypatch.setattr(mpcm_core, "solve", compile_and_solve)
    monkeypatch.setattr("numba.core.event.timer", lambda: clock[0])
    monkeypatch.setattr("time.perf_counter", lambda: clock[0])
    output = mpcm("run left")
    assert output.err.count("Compiling") == 1
    assert "201 snapshots in 0 s" in output.out


@pytest.mark.parametrize(
    ("empty", "flags", "expected"),
    [
        (True, "", ["start mpcm", "read", "finish mpcm"]),
        (True, "--method galerkin", ["start galerkin", "read", "finish galerkin"]),
        (False, "", ["read", "start mpcm", "finish mpcm"]),
    ],
)
def test_with_an_empty_cache_compiling_starts_before_the_model_is_read(
    mpcm, monkeypatch, empty, flags, expected
):
    events, load = [], mpcm_core.load_model

    def ahead(name, estimate):
        events.append(f"start {name}")
        return nullcontext(lambda: events.append(f"finish {name}"))

    monkeypatch.setattr("mpcm_app.cli.compiling.is_compiled", lambda _: not empty)
    monkeypatch.setattr("mpcm_app.cli.compiling.compiling_ahead", ahead)
    monkeypatch.setattr(
        mpcm_core, "load_model", lambda name, **_: events.append("read") or load(name)
    )
    mpcm(f"run left --t-end 1 --snapshots 2 {flags}")
    assert events == expected


def test_flags_reach_the_saved_result(mpcm):
    line = "run left --method agents --agents 2e3 --t-end 3 --set gamma=0.6 --snapshots 4 --out"
    seed = re.search(r"seed = (\d+)", mpcm(f"{line} first.nc").out)[1]
    mpcm(f"{line} second.nc --seed {seed}")
    first, second = load_solution("first.nc"), load_solution("second.nc")
    assert first.times.tolist() == [0, 1, 2, 3]
    assert (first.model.values, first.method.agents) == ({"gamma": 0.6}, 2000)
    assert first.mean("agents").tolist() == second.mean("agents").tolist()


def test_a_wrong_curve_is_called_wrong(mpcm):
    printed = mpcm("run steep.toml --set a=0.5").out
    assert re.search(r"Notice: MPCM is off by 1.\d%.*--method galerkin", printed)
    assert printed.count("[bold]agents") >= 2


def test_a_breakdown_fails_and_offers_galerkin(mpcm, tmp_path):
    output = mpcm("run steep.toml --out result.nc", status=1)
    assert "stopped at t = " in output.err
    assert "--method galerkin" in output.out
    assert not (tmp_path / "result.nc").exists()


def test_progress_goes_to_stderr(mpcm, monkeypatch):
    monkeypatch.setattr(terminal, "_PATIENCE_SECONDS", 0)
    assert re.match(r"Solving: \d+%", mpcm("run left").err)


def test_check_reports_data_and_can_pack_it(mpcm, tmp_path):
    (tmp_path / "data.csv").write_text("v\n0.2\n0.4\nNA\n")
    (tmp_path / "m.toml").write_text('[[subsystem]]\nname="a"\ninitial={samples="data.csv"}')
    assert "1 missing" in mpcm("check m.toml --out packed.toml").out
    with pytest.warns(UserWarning, match="1 missing"):
        assert Model.from_toml((tmp_path / "packed.toml").read_bytes()) == load_model("m.toml")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("check lfet", 'Did you mean "left"'),
        ("check left --set gamma=1.2", "outside the domain"),
        ("run left --set gama=0.5", 'Did you mean "gamma"'),
        ("run left --set gamma", "a name and a number"),
        ("run left --set gamma=nan", "finite"),
        ("run left --method euler", "unknown"),
        ("run left --nodes 0", "nodes"),
        ("run left --nodes many", "--nodes"),
        ("run left --tolerance 1e-6", "--method galerkin"),
        ("run left --t-end -1", "above 0"),
        ("run left --out left.txt", ".nc or .csv"),
        ("run left --out nowhere/left.nc", "does not exist"),
    ],
)
def test_bad_input_exits_with_2(mpcm, line, message):
    assert message in mpcm(line, status=2).err


def test_quantities_are_printed_with_their_errors_or_called_unresolved(mpcm, tmp_path):
    (tmp_path / "tail.toml").write_text(
        '[quantities]\ninequality = "gini(s)"\n'
        '[[subsystem]]\nname = "s"\ndomain = [1, inf]\ninitial = "1.5 * u^-2.5"'
    )
    printed = mpcm("run tail.toml --t-end 1 --snapshots 2 --quantity quantile(s,0.875)").out
    for start, exact in (("inequality", 0.5), ("quantile(s,0.875)", 4)):
        line = next(line for line in printed.splitlines() if line.startswith(start))
        value, _, error = line.split()[-3:]
        assert abs(float(value) - exact) <= float(error) < 1e-3
    assert re.search(r"3.000\d* ± \S+ +not resolved", printed)
    assert "Did you mean" in mpcm("run tail.toml --quantity gimi(s)", status=2).err


@pytest.mark.parametrize("method", ["mpcm", "galerkin"])
def test_an_explosion_fails_with_its_cause_and_keeps_its_snapshots(mpcm, tmp_path, method):
    (tmp_path / "boom.toml").write_text(
        '[[subsystem]]\nname = "s"\ninitial = 1\n'
        '[[interaction]]\nagent = "s"\npartner = "s"\neffect = "birth"\nphi = "x"'
    )
    line = f"run boom.toml --t-end 1.2 --snapshots 5 --method {method} --out boom.nc"
    output = mpcm(line, status=1)
    assert "explodes" in output.err
    assert "Mass at t = 0.9" in output.out
    kept = load_solution("boom.partial.nc")
    assert kept.mass() == pytest.approx(1 / (1 - kept.times), rel=1e-3)
