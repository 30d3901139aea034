"""The errors that the library raises."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any, Protocol

Place = tuple[str | int, ...]
_MOST_OFFERED = 100


class ModelError(ValueError):
    """Bad input: a model, a file or a setting that cannot be used.

    `place` leads to the cause through the keys of a model file, as in
    `("interaction", 0, "phi")`. A method's setting is `("method", "nodes")`.
    """

    def __init__(self, message: str, place: Place = ()) -> None:
        super().__init__(message)
        self.place = place


class SolveError(RuntimeError):
    """A run that cannot go on.

    `time` is where it stopped and `cause` says why. `solution` is a `Solution` of the
    snapshots computed before that, and is None if there were none.
    """

    def __init__(self, time: float, cause: str, solution: Any = None) -> None:
        super().__init__(f"The run stopped at t = {time:.4g}: {cause}")
        self.time = time
        self.cause = cause
        self.solution = solution

    @property
    def snapshots(self) -> tuple[Any, ...]:
        """The snapshots computed before the run stopped."""
        return () if self.solution is None else self.solution.snapshots

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.time, self.cause, self.solution)


class Cancelled(Exception):
    """The run's stop flag was set."""


class Stop(Protocol):
    """A flag that cancels a run from another thread, such as `threading.Event`."""

    def is_set(self) -> bool: ...


def check_stop(stop: Stop | None) -> None:
    """Raise `Cancelled` if the flag is set. Solvers call this between steps."""
    if stop is not None and stop.is_set():
        raise Cancelled


def quote(text: object, limit: int = 60) -> str:
    """A user's text for a message: in quotes, on one line and not too long."""
    line = "".join(c if c.isprintable() else " " for c in str(text)[: limit + 1])
    return f'"{line[:limit]}…"' if len(line) > limit else f'"{line}"'


def quote_some(texts: Sequence[str], most: int = 8) -> str:
    """The first few of a user's texts, and how many more there are."""
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(map(quote, texts[:most])) + more


def suggest(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists the known names."""
    names = {name.casefold(): name for name in known}
    if close := get_close_matches(str(word)[:100].casefold(), names, n=1):
        return f"Did you mean {quote(names[close[0]])}?"
    if not names:
        return "There are none to choose from."
    listed = list(names.values())
    return (
        f"Choose from: {', '.join(listed[:_MOST_OFFERED])}{', …' * (len(listed) > _MOST_OFFERED)}."
    )
