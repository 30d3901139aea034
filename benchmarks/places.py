"""What places cost: python -m benchmarks.places [shared] [growth] [hot-spots] [travel]"""

import sys
import time
import tracemalloc
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.lattice import hot_spots
from benchmarks.timing import report, seconds
from mpcm_core import MPCM, Galerkin, Interaction, Model, Subsystem, load_model, solve

timed = partial(seconds, repeats=3, clock=time.process_time)
RULES = {"averaging": "x + gamma * (y - x)", "left": "left(x, y, gamma)"}


def town(phi, side, repeat=0, moving=0.2):
    """People meet at home and next door, and move. Without a `side`, that is all in one place."""
    parameters = {"gamma": 0.3 + repeat / 1000}
    if side is None:
        rules = [Interaction("people", "people", phi, rate) for rate in (0.6, 0.4)]
        return Model([Subsystem("people", "beta(u, 4, 4)")], rules, parameters)
    rules = [
        Interaction("people", "people", phi, 0.6),
        Interaction("people", "people", phi, 0.1, partner_from="neighbours"),
        Interaction("people", to="neighbour", rate=moving),
    ]
    start = "beta(u, 4, 4) * (1 + sin(2 * pi * east) * (2 * u - 1))"
    people = Subsystem("people", start, mass="1 + 0.3 * cos(2 * pi * north)")
    return Model([people], rules, parameters, places={"grid": [side, side], "periodic": True})


def run(phi, side, repeat=0, method=Galerkin(), count=21, **more):  # noqa: B008
    """Building the model, solving it, and Galerkin's error estimate."""
    return solve(town(phi, side, repeat, **more), method, np.linspace(0, 10, count))


def shared():
    """Against the same rules without places, which is quicker than a model with a single one."""
    cases = [(Galerkin(), name, count) for name in RULES for count in (21, 201)]
    for method, name, count in [*cases, (MPCM(40), "left", 21)]:
        none, one, many = (
            timed(partial(run, RULES[name], side, method=method, count=count))
            for side in (None, 1, 32)
        )
        what = f"{method.label}, {name}, {count} times: 1,024 places / one"
        detail = f"{many:.2f} s against {none:.3f} s; {many / one:.0f}x a grid of one place"
        report(what, many / none, at_most=100, detail=detail)


def growth():
    costs = []
    for side in (10, 32, 100):
        work = partial(run, RULES["averaging"], side)
        taken = timed(work, repeats=1 if side > 50 else 3)
        tracemalloc.start()
        work(9)
        costs.append(np.array([taken, tracemalloc.get_traced_memory()[1] / 2**20]) / side**2)
        tracemalloc.stop()
        print("{:>7,} places: {:.2f} s, {:.0f} MB".format(side**2, *costs[-1] * side**2))
    for what, first, middle, last in zip(("Time", "Memory"), *costs, strict=True):
        report(f"{what} for each place, 10,000 places / 100", last / first, at_most=1.5)
        report(f"{what} for each place, 10,000 places / 1,024", last / middle, at_most=1.5)


def once(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def lattice():
    """Against the quickest of SciPy's methods and tolerances that is at least as accurate."""
    model, times = load_model("hot-spots"), np.linspace(0, 30, 201)
    exact = np.array(hot_spots(times, method="DOP853", tolerance=1e-12))

    def error(found):
        return (np.abs(found - exact) / (1 + exact.sum(axis=0))).max()

    solution = solve(model, Galerkin(), times)
    own = error([solution.by_place(f"mass({name})") for name in ("burglars", "marks")])
    ours, rivals = partial(solve, model, Galerkin(), times), []
    for method in ("RK23", "RK45", "DOP853", "BDF"):
        for tolerance in 10.0 ** np.arange(-4, -10.5, -0.5):
            rival = partial(hot_spots, times, 1.8, method, tolerance)
            if once(rival) > 10 * once(ours):
                break
            if (reached := error(rival())) <= own:
                # In turns, since the machine's speed drifts.
                taken, best = np.median([(once(ours), once(rival)) for _ in range(11)], axis=0)
                rivals.append((best / taken, taken, best, method, reached))
                break
    _, taken, best, method, reached = min(rivals)
    detail = f"{taken:.2f} s (error {own:.0e}) against {method}'s {best:.2f} s ({reached:.0e})"
    report("Hot spots / NumPy and SciPy", taken / best, at_most=1, detail=detail)


def travel():
    slow, *fast = (
        timed(partial(run, RULES["averaging"], 10, moving=rate)) for rate in (1, 1e3, 1e6)
    )
    for rate, taken in zip(("1e3", "1e6"), fast, strict=True):
        report(f"Travel at rate {rate} / at rate 1", taken / slow, detail=f"{taken:.2f} s")


if __name__ == "__main__":
    parts = {"shared": shared, "growth": growth, "hot-spots": lattice, "travel": travel}
    with threadpool_limits(1):
        for name in sys.argv[1:] or parts:
            parts[name]()
