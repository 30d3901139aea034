import json
import subprocess
import sys

import pytest

from mpcm_core import ModelError
from mpcm_core.methods import METHODS, compile_method, compiling_ahead, is_compiled
from mpcm_core.methods.compiling import ahead
from mpcm_core.methods.compiling.samples import SAMPLES, Sample
from mpcm_core.numerics import Receipt
from mpcm_core.numerics.jit import compiler, internals

# In a new process, so that no other test has called a kernel.
EXAMPLES_AFTER_SAMPLES = """
import json, sys
from importlib.metadata import packages_distributions
sys.modules.update(dict.fromkeys(set(packages_distributions()) - set(sys.argv[1:])))
from mpcm_core import load_model, solve
from mpcm_core.methods import METHODS, compile_method, is_compiled, make_method
from mpcm_core.numerics.jit.compiler import needed
from mpcm_core.numerics.jit.internals import toolchain
report = {"toolchain": toolchain()}
for name in METHODS:
    compile_method(name)
    before = set(needed)
    for example in ("left", "five-subsystems"):
        solution = solve(load_model(example), make_method(name), [0, 0.5])
        solution.error_estimate(), solution.mean(solution.names[0])
    report[name] = is_compiled(name), sorted(needed - before)
print(json.dumps(report))
"""


def test_after_compile_method_examples_need_no_other_kernel_and_no_heavy_library():
    light = ["mpcm_core", "cachetools", "llvmlite", "numba", "numpy", "scipy", "tomli_w"]
    command = [sys.executable, "-c", EXAMPLES_AFTER_SAMPLES, *light]
    report = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    # The installer compiles before the other libraries are there, and its work must count.
    assert report.pop("toolchain") == internals.toolchain()
    assert report == {name: [True, []] for name in METHODS}


@pytest.fixture
def runs(tmp_path, monkeypatch):
    """An empty cache, and the samples that this process is asked to run."""
    asked = []
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiler, "needed", set())
    monkeypatch.setattr(ahead, "_done_here", set())
    monkeypatch.setattr(ahead, "_cores", lambda: 2)
    monkeypatch.setattr(Sample, "run", lambda sample: asked.append(sample))
    return asked


def test_mpcm_can_be_ready_before_its_estimate(runs, monkeypatch):
    monkeypatch.setattr(ahead, "_cores", lambda: 1)
    assert not is_compiled("mpcm", estimate=False)
    compile_method("mpcm", estimate=False)
    assert {sample.method for sample in runs} == {"mpcm"}
    assert (is_compiled("mpcm", estimate=False), is_compiled("mpcm")) == (True, False)
    compile_method("mpcm")
    assert [name for name in METHODS if is_compiled(name)] == ["mpcm", "galerkin"]
    assert len(runs) == len({id(sample) for sample in runs})


def test_the_kernels_for_places_are_compiled_only_when_asked_for(runs, monkeypatch):
    monkeypatch.setattr(ahead, "_cores", lambda: 1)
    compile_method(*METHODS)
    assert not any(sample.places for sample in runs)
    assert not is_compiled("agents", places=True)
    compile_method("agents", places=True)
    assert {sample.method for sample in runs if sample.places} == {"agents", "galerkin"}
    assert is_compiled("agents", places=True)


def test_what_a_helper_finishes_is_not_done_again(runs, monkeypatch):
    idle = f"import {ahead.__name__} as m; m.SAMPLES['agents'].__class__.run = lambda _: None; "
    monkeypatch.setattr(ahead, "_HELPER", idle + ahead._HELPER)
    started, start = [], ahead._start_helpers
    monkeypatch.setattr(ahead, "_start_helpers", lambda s: started.extend(start(s)) or started)
    with compiling_ahead("mpcm") as finish:
        assert [helper.wait() for helper in started] == [0]
        finish()
    assert is_compiled("mpcm")
    assert runs == []


def test_the_work_of_a_helper_that_fails_is_done_here(runs, monkeypatch):
    monkeypatch.setattr(ahead, "_HELPER", "raise SystemExit(1)")
    compile_method("mpcm", estimate=False)
    assert runs == [SAMPLES["mpcm-steps"], SAMPLES["mpcm-curves"]]


def test_helpers_end_with_the_block_and_start_only_if_they_can_help(runs, monkeypatch):
    monkeypatch.setattr(ahead, "_HELPER", "import time; time.sleep(600)")
    started, start = [], ahead._start_helpers
    monkeypatch.setattr(ahead, "_start_helpers", lambda s: started.extend(start(s)) or started)
    with pytest.raises(KeyboardInterrupt), compiling_ahead("mpcm"):
        raise KeyboardInterrupt
    assert [helper.poll() is not None for helper in started] == [True]
    assert start([]) == []
    monkeypatch.setattr(Receipt, "can_be_written", lambda: False)
    assert start(list(SAMPLES)) == []


def test_an_unknown_method_is_named():
    with pytest.raises(ModelError, match="galerkn"):
        is_compiled("galerkn")
    command = [sys.executable, "-m", "mpcm_core.methods.compiling", "galerkn"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 2
    assert "galerkn" in result.stderr
