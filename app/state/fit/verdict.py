"""Where a fit stands, in plain words."""

from mpcm_core.errors import quote

from ...jobs.local_command import fit_advice
from ..notice import Notice, compiling_notice, explain
from .fitting import Fitting

# The share of a fit's progress that its searches take. The rest is for the intervals.
_SEARCHING = 0.6
_ELSEWHERE = " To run it on your own computer"


def without_advice(error: Exception) -> str:
    """A refusal by the server ends in the command for a plain run, which is not that for a fit."""
    return explain(error).partition(_ELSEWHERE)[0]


def _explained(error: Exception, fitting: Fitting) -> str:
    advice = f" {fit_advice(fitting.runner.search.free)}" * (_ELSEWHERE in str(error))
    return without_advice(error) + advice


def verdict(fitting: Fitting, missing: list[str]) -> Notice:
    overlayer, runner = fitting.overlayer, fitting.runner
    if missing:
        why = "Models and links hold no rows of data, so choose the file under Data."
        return Notice("warning", f"This needs {', '.join(map(quote, missing))}.", why)
    if overlayer.unread:
        return Notice("error", "The data cannot be used.", _explained(overlayer.unread, fitting))
    if overlayer.compiling or runner.compiling:
        return compiling_notice(runner.search.method.label)
    if runner.advance:
        stage = "Searching…" if runner.advance.share < _SEARCHING else "Finding the intervals…"
        return Notice("busy", stage, "Stop keeps the best values so far.")
    kept = "These are the best values so far, and they have no intervals."
    if runner.problem:
        detail = f"{kept} " * runner.stopped + _explained(runner.problem, fitting)
        return Notice("error", "Stopped." if runner.stopped else "Not fitted.", detail)
    if overlayer.unsolved:
        return Notice("error", "Not solved at these values.", without_advice(overlayer.unsolved))
    if overlayer.overlay is None:
        return Notice("busy", "", "Solving…" if overlayer.digest else "Reading the data…")
    if runner.stopped:
        return Notice("plain", "Stopped.", f"{kept} Fit goes on from here.")
    if not (record := runner.record):
        return Notice("plain", "Not fitted yet.", "Move a slider by hand, or press Fit.")
    if not runner.is_at_best or fitting.tried:
        return Notice("plain", "Moved by hand.", "The estimates below are those of the best fit.")
    done, count = "Fitted" if record.search.free else "Judged", len(record.result.warnings)
    if count:
        return Notice("warning", f"{done}, with {count} warning{'s' * (count > 1)}.")
    return Notice("good", f"{done}.", "No check found a reason for doubt.")
