"""Jobs on a server whose methods are not compiled yet."""

import os
from contextlib import closing

import psutil
import pytest

from mpcm_app.jobs.compiling import FIRST_KERNELS, Compiler, Kernels, missing_kernels
from mpcm_app.state.page_state import FIRST_EXAMPLE
from mpcm_core import MPCM, Agents, Galerkin, load_model
from tests.app.jobs import slow_compiler, work
from tests.app.server.running import until


@pytest.fixture
def compiler(tmp_path, monkeypatch):
    slow_compiler.install(tmp_path, monkeypatch.setattr)
    (tmp_path / "mpcm").touch()
    with closing(Compiler(missing_kernels())) as compiler:
        yield compiler


def process_for(folder, name):
    until((folder / f"{name}.pid").exists)
    return psutil.Process(int((folder / f"{name}.pid").read_text()))


def test_the_first_method_is_the_first_examples():
    assert load_model(FIRST_EXAMPLE).run.method == FIRST_KERNELS.method


def test_a_job_waits_for_its_method_and_holds_up_no_other(new_lab, compiler, tmp_path):
    lab, said, joined = new_lab(compiler=compiler), [], []
    waiting = lab.submit(work.who, Galerkin(), on_compiling=said.append, shared=True)
    lab.submit(work.who, Galerkin(), on_compiling=joined.append, shared=True)
    assert lab.run(work.who, MPCM(), on_compiling=said.append)[-1] == "done"
    assert (waiting, said, joined) == ([], [True], [True])
    (tmp_path / "galerkin").touch()
    lab.until(lambda: "done" in waiting and len(joined) == 2)
    assert said == joined == [True, False]


def test_what_is_asked_for_does_not_wait_behind_the_work_ahead(compiler, tmp_path):
    compiler.work_ahead()
    assert compiler.ask([Kernels("mpcm"), Kernels("agents")]) == {Kernels("agents")}
    ahead, asked = (process_for(tmp_path, name) for name in ("mpcm", "agents"))
    assert (asked.nice(), ahead.nice()) == (os.nice(0), min(os.nice(0) + 10, 19))
    assert not (tmp_path / "hybrid.pid").exists()
    for name in ("estimates", "galerkin", "tau-leaping", "hybrid"):
        (tmp_path / name).touch()
    left = Kernels("agents"), Kernels("agents", True), Kernels("agents", True, places=True)
    until(lambda: compiler.missing == left)
    compiler.close()
    until(lambda: not asked.is_running())


def test_the_kernels_for_places_are_compiled_ahead_and_hold_up_no_job(
    new_lab, tmp_path, monkeypatch
):
    slow_compiler.install(tmp_path, monkeypatch.setattr)
    with closing(Compiler([Kernels("galerkin", True, places=True)])) as compiler:
        compiler.work_ahead()
        assert process_for(tmp_path, "galerkin").cmdline()[-1] == "--places"
        lab = new_lab(compiler=compiler)
        assert lab.run(work.who, load_model("hot-spots"), Galerkin())[-1] == "done"


def test_after_a_failure_jobs_compile_for_themselves(new_lab, compiler, tmp_path, caplog):
    (tmp_path / "agents").write_text("No space left")
    assert new_lab(compiler=compiler).run(work.who, Agents())[-1] == "done"
    assert compiler.missing == ()
    assert "No space left" in caplog.text


def test_compiling_in_a_job_is_said_and_costs_it_neither_time_nor_others_their_place(
    new_lab, tmp_path
):
    lab, said = new_lab(seconds=1.5), []
    seen = lab.submit(work.compile_until, tmp_path / "go", on_compiling=said.append)
    lab.until(lambda: said)
    assert lab.run(work.count, 1) == [0, "done"]
    compiling = psutil.Process(int((tmp_path / "go.pid").read_text()))
    until(lambda: sum(compiling.cpu_times()[:2]) > 1.6)
    (tmp_path / "go").touch()
    lab.until(lambda: len(seen) == 2)
    assert (seen, said) == ([compiling.pid, "done"], [True, False])
