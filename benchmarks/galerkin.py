"""Galerkin's time beside the dense baseline's at 100 nodes: python -m benchmarks.galerkin

It ends by compiling and timing the first release, which `--no-release` leaves out.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.baselines import dense_baseline
from benchmarks.timing import RELEASE, report, seconds
from mpcm_core import Galerkin, example_names, load_model, solve
from mpcm_core.methods.exact import has_exact_solution, true_error
from tests.core.methods.galerkin.hard_models import HARD

ROOT = Path(__file__).parents[1]
EXAMPLES = ("left", "right", "away", "toward", "two-subsystems", "five-subsystems")
TARGETS = {1e-4: 1, 1e-6: 3}
# The default tolerance, and the one in the file of bounded-confidence.
SPED_UP = [(name, 1e-4) for name in ("bounded-confidence", "learning", "five-subsystems")]
SPED_UP.append(("bounded-confidence", 1e-3))
TIMER = """
import json, statistics, sys, time, timeit
from mpcm_core import Galerkin, load_model, solve

def seconds(model, method):
    taken = timeit.repeat(lambda: solve(model, method), timer=time.process_time, number=1, repeat=7)
    return statistics.median(taken)

cases = json.loads(sys.argv[1])
print([seconds(load_model(name), Galerkin(tolerance)) for name, tolerance in cases])
"""


def timed(work, models):
    return seconds(lambda i: work(models[i]), len(models) - 1, time.process_time)


def galerkin_seconds(models, tolerance, t_end):
    times = np.linspace(0, t_end, 201)
    return timed(lambda model: solve(model, Galerkin(tolerance), times), models)


def compare(what, taken, baseline, target=None, note=""):
    detail = f"{1000 * taken:.0f} ms against {1000 * baseline:.0f} ms{note}"
    report(what, taken / baseline, at_most=target, detail=detail)


def with_and_without_estimate(model):
    """The median seconds of a solve at the default tolerance, and of that and its estimate."""
    taken = []
    while len(taken) < 5 and sum(both for _, both in taken) < 3:
        start = time.process_time()
        solution = solve(model, Galerkin())
        solved = time.process_time() - start
        solution.error_estimate()
        taken.append((solved, time.process_time() - start))
    return np.median(taken, axis=0)


def every_model(baseline):
    print("At the default tolerance, against the baseline for five-subsystems:")
    examples = {name: load_model(name) for name in example_names()}
    examples = {name: model for name, model in examples.items() if model.places is None}
    taken = {}
    for name, model in (examples | HARD).items():
        taken[name] = with_and_without_estimate(model)
        compare(name, taken[name][0], baseline, 3)
    compare("the median example", np.median([taken[name][0] for name in examples]), baseline, 0.1)
    worst = max(both / solved for solved, both in taken.values())
    report("solve and estimate / solve, at worst", worst, at_most=2)


def sped_up_seconds(code, cache):
    """The times of `SPED_UP` with the code in a folder, in a process of their own."""
    environment = os.environ | {"PYTHONPATH": str(code), "OPENBLAS_NUM_THREADS": "1", **cache}
    command = [sys.executable, "-c", TIMER, json.dumps(SPED_UP)]
    output = subprocess.run(command, cwd=code, env=environment, stdout=subprocess.PIPE, check=True)
    return json.loads(output.stdout)


def against_the_release():
    print(f"Speed-ups over {RELEASE}:")
    with tempfile.TemporaryDirectory() as folder:
        old = Path(folder, "release")
        subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, old], check=True)
        subprocess.run(["git", "checkout", "--quiet", RELEASE], cwd=old, check=True)
        before = sped_up_seconds(old, {"NUMBA_CACHE_DIR": folder})
    for (name, tolerance), was, now in zip(SPED_UP, before, sped_up_seconds(ROOT, {}), strict=True):
        detail = f"{1000 * now:.0f} ms against {1000 * was:.0f} ms"
        report(f"{name} at {tolerance:g}", was / now, at_least=3, detail=detail)


def main():
    baselines = {}
    for name in EXAMPLES:
        models = [load_model(name).with_parameters(gamma=0.4 + i / 1000) for i in range(4)]
        baselines[name] = timed(dense_baseline, models)
        for tolerance, target in TARGETS.items():
            note = ""
            if has_exact_solution(models[0]):
                solution = solve(models[0], Galerkin(tolerance), np.linspace(0, 20, 21))
                note = f", true error {true_error(solution):.0e}"
            taken = galerkin_seconds(models, tolerance, 20)
            compare(f"{name} at {tolerance:g} / baseline", taken, baselines[name], target, note)
    every_model(baselines["five-subsystems"])
    if "--no-release" not in sys.argv:
        against_the_release()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
