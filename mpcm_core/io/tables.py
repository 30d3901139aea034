"""Results as tidy tables, and tables as CSV that is safe to open in a spreadsheet."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from ..numerics import Array
from ..results import Estimate, Solution, rounded, sample_states

if TYPE_CHECKING:
    import pandas as pd

# A cell starts at the start, and for spreadsheets in some languages after a semicolon or a tab.
_FORMULA_START = re.compile(r"""(?:^|[;\t\r\n])(?=[\s"]*[-=+@＝＋－＠])""")


def state_column(solution: Solution, name: str) -> dict[str, str]:
    """A column that names the state, in a model that has labels."""
    parts = solution.model.subsystems
    labelled = any(part.label for part in parts)
    return {"label": parts[solution.model.index(name)].label} if labelled else {}


def _columns(name: str, estimate: Estimate) -> dict[str, Array]:
    return dict(zip((name, f"{name}_error"), rounded(*estimate), strict=True))


def density_table(solution: Solution) -> pd.DataFrame:
    """A row for each time, subsystem and state, with the density and the cumulative mass."""
    import pandas as pd  # It is slow to import, and most commands write no table.

    tables = []
    for name in solution.names:
        states = sample_states(solution, name)
        columns = {"density": solution.density(name, states), "cdf": solution.cdf(name, states)}
        if (band := solution.band(name, states)) is not None:
            columns["band_low"], columns["band_high"] = band
        keys = {
            "time": np.repeat(solution.times, len(states)),
            "subsystem": name,
            **state_column(solution, name),
            "state": np.tile(states, len(solution.times)),
        }
        tables.append(pd.DataFrame(keys | {key: data.ravel() for key, data in columns.items()}))
    return pd.concat(tables, ignore_index=True)


def summary_table(solution: Solution) -> pd.DataFrame:
    """A row for each time and subsystem: mass, mean, variance, the total mass and C(t).

    Each number ends with the digits of its error. One that is not resolved is left empty, and its
    error is inf.
    """
    import pandas as pd

    shared = _columns("total_mass", solution.summary()["mass"])
    if solution.correction is not None:
        shared["correction"] = solution.correction
    tables = []
    for name in solution.names:
        columns = {"time": solution.times, "subsystem": name, **state_column(solution, name)}
        for kind, estimate in solution.summary(name).items():
            columns |= _columns(kind, estimate)
        tables.append(pd.DataFrame(columns | shared))
    return pd.concat(tables, ignore_index=True)


def quantity_table(solution: Solution, texts: Iterable[str] | None = None) -> pd.DataFrame:
    """A row for each time and quantity, with its error: by default the model's `quantities`."""
    import pandas as pd

    rows = [
        (time, text, value, error)
        for text in (solution.model.quantities if texts is None else texts)
        for time, value, error in zip(
            solution.times, *rounded(*solution.estimate(text)), strict=True
        )
    ]
    return pd.DataFrame(rows, columns=["time", "quantity", "value", "error"])


def _inert(cell: object) -> object:
    return _FORMULA_START.sub(r"\g<0>'", cell) if isinstance(cell, str) else cell


def to_csv(table: pd.DataFrame) -> bytes:
    """UTF-8 CSV in which no text can run as a formula: an apostrophe goes in front of it."""
    safe = table.rename(columns=_inert)
    for name in safe.select_dtypes(exclude=["number", "bool"]).columns:
        safe[name] = safe[name].map({cell: _inert(cell) for cell in safe[name].dropna().unique()})
    text = safe.to_csv(index=False, lineterminator="\n")
    # Excel takes a file without a byte-order mark for a legacy code page.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")
