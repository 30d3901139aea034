"""`mpcm sweep`: solve a model over one or two parameters, and save what each run ends in."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from . import options
from .cluster import Scheduler, connected
from .models import show_data_notes
from .run import Quantities
from .terminal import progress, say

if TYPE_CHECKING:
    from mpcm_core.workflows.sweeps import Plan, Results, Values

    from .sweep_journal import Journal

_INTERRUPTED = 130
_MOST_LISTED = 5


def _values(text: str) -> "Values":
    from mpcm_core.model import fields
    from mpcm_core.workflows.sweeps import MAX_POINTS, spaced

    if ":" not in text:
        return tuple(map(float, text.split(",")))
    start, stop, count = map(float, text.split(":"))
    ends = fields.number(start, "START"), fields.number(stop, "STOP")
    return spaced(*ends, fields.whole(count, "COUNT", (), 1 if start == stop else 2, MAX_POINTS))


def read_spans(spans: list[str]) -> dict[str, "Values"]:
    """The values that each `--vary` stands for."""
    from mpcm_core import ModelError
    from mpcm_core.errors import quote

    vary = {}
    for span in spans:
        name, _, text = (part.strip() for part in span.partition("="))
        if name in vary:
            raise ModelError(f"--vary names {quote(name)} twice. Give it once.")
        try:
            vary[name] = _values(text.replace("−", "-"))
        except ModelError as error:
            raise ModelError(f"--vary {quote(span)}: {error}") from None
        except ValueError:
            raise ModelError(
                f"--vary {quote(span)} must be NAME=START:STOP:COUNT, as in --vary gamma=0:1:21, "
                "or a list, as in --vary gamma=0.1,0.3,0.9."
            ) from None
    return vary


def _announce(plan: "Plan", source: str) -> None:
    spans = [f"{name} from {axis[0]:g} to {axis[-1]:g}" for name, axis in plan.vary.items()]
    count = " × ".join(map(str, plan.shape))
    say(f"{plan.model.title or source}: {', '.join(spans)}; {count} points", "bold")
    settings = [f"{key} = {at}" for key, at in plan.method.settings().items() if at is not None]
    say(f"{plan.method.label} ({', '.join(settings)}) to t = {plan.times[-1]:g}")
    if places := plan.model.places:
        say(
            f"The figures pool all {len(places):,} places. For others, pass a --quantity such as "
            "'at(PLACE, mass())' or 'highest(mass())'."
        )
    show_data_notes(plan.model)


def _resume(journal: "Journal") -> "Results":
    from mpcm_core.workflows.sweeps import Results

    results = Results(journal.plan)
    for point in journal.points():
        results.add(point)
    if results.done:
        say(f"Resuming: {results.done} of {journal.plan.size} points were finished before.")
    for path in journal.others():
        say(f"{path} is of a sweep with another model or other settings, and is not used.")
    return results


@contextmanager
def _interruptible(journal: "Journal", results: "Results") -> Iterator[None]:
    """However the work ends early, say what was kept. SIGTERM, from a queue, acts as Ctrl-C."""
    in_main = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, signal.default_int_handler) if in_main else None
    try:
        yield
    except BaseException as error:
        if results.done:
            print(
                f"Stopped with {results.done} of {results.plan.size} points finished, and kept in "
                f"{journal.path}. Run the same command to go on.",
                file=sys.stderr,
            )
        else:
            journal.remove()
        if isinstance(error, KeyboardInterrupt):
            raise Exit(_INTERRUPTED) from None
        raise
    finally:
        if before is not None:
            signal.signal(signal.SIGTERM, before)


def _save(results: "Results", path: Path) -> None:
    from mpcm_core.io import to_csv, write_bytes, write_netcdf

    if path.suffix.lower() == ".nc":
        write_netcdf(results.to_xarray(), path)
    else:
        write_bytes(path, to_csv(results.summary_table()))


def _show_verdict(results: "Results") -> None:
    import numpy as np

    from mpcm_core.results import describe_error
    from mpcm_core.workflows.sweeps import describe_values

    plan, failed = results.plan, results.having("failed")
    if not np.isnan(results.error_estimate).all():
        worst = int(np.nanargmax(results.error_estimate))
        words = describe_error(results.error_estimate[worst])
        say(f"The least accurate point is {describe_values(plan.values(worst))}. {words}")
    for name, count in results.unresolved().items():
        say(f"{name} is not resolved at {count:,} of {plan.size:,} points, and may be infinite.")
    for caution in results.cautions():
        say(caution, "bold yellow")
    for index in failed[:_MOST_LISTED]:
        say(f"Failed at {describe_values(plan.values(index))}: {results.note[index]}", "yellow")
    if results.cautions():
        say('The output gives the "status" of every point, and the reason under "note".')
    if plan.method.name == "mpcm" and results.counts["doubtful"]:
        say("Pass --method galerkin for results within a tolerance.")


def sweep(
    source: options.ModelSource,
    spans: Annotated[
        list[str],
        Option(
            "--vary",
            metavar="NAME=START:STOP:COUNT",
            help="A parameter's values, evenly spaced or as NAME=A,B,C. Give it once or twice.",
            show_default=False,
        ),
    ],
    out: Annotated[
        Path,
        Option(
            metavar="FILE",
            help="FILE.nc for everything, FILE.csv for all but the densities.",
            show_default=False,
        ),
    ],
    workers: Annotated[
        int | None, Option(metavar="N", help="Local processes. Default: one for each core.")
    ] = None,
    scheduler: Scheduler = None,
    method: options.MethodName = None,
    t_end: options.FinalTime = None,
    assignments: options.Assignments = None,
    snapshots: options.Snapshots = None,
    quantities: Quantities = None,
    nodes: options.Nodes = None,
    correction: options.Correction = None,
    dt: options.Step = None,
    tolerance: options.Tolerance = None,
    agents: options.AgentCount = None,
    bins: options.Bins = None,
    tau: options.Tau = None,
    threshold: options.Threshold = None,
    runs: options.Runs = None,
    seed: options.Seed = None,
) -> None:
    """Solve a model over one or two parameters. If interrupted, the same command resumes."""
    from mpcm_core import ModelError
    from mpcm_core.io import check_destination
    from mpcm_core.workflows.sweeps import make_plan, run_points

    from .sweep_journal import Journal

    check_destination(out, (".nc", ".csv"))
    if workers is not None and scheduler is not None:
        raise ModelError("A cluster has its own workers. Pass --workers or --scheduler, not both.")
    model = options.open_model(source, assignments)
    chosen = options.choose_method(
        model, method, nodes=nodes, correction=correction, dt=dt, tolerance=tolerance,
        agents=agents, bins=bins, tau=tau, threshold=threshold, runs=runs, seed=seed,
    )  # fmt: skip
    times = options.choose_times(model, t_end, snapshots)
    plan = make_plan(model, chosen, read_spans(spans), times, quantities or ())
    journal = Journal(out, plan, chosen.settings().get("seed"))
    plan, lost = journal.plan, 0
    _announce(plan, source)
    results = _resume(journal)
    with _interruptible(journal, results):
        with (
            connected(scheduler) as executor,
            progress("Sweeping") as report,
            closing(run_points(plan, results.having("pending"), executor, workers)) as points,
        ):
            for point in points:
                if point.lost:
                    lost += 1
                else:
                    journal.add(point)
                results.add(point)
                report(results.done / plan.size)
        _save(results, out)
    _show_verdict(results)
    say(f"Wrote {out}")
    if lost:
        say(f"The same command tries again just those that a worker could not finish ({lost}).")
    else:
        journal.remove()
    if results.counts["failed"] == plan.size:
        raise Exit(1)
