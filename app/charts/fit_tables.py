"""The tables of a fit, as HTML for the page and for the report."""

from collections.abc import Sequence

from markupsafe import Markup

from mpcm_core.workflows.fitting import FitResult

from ..state.fit.runner import Record
from .text import templates_of

_MACROS = templates_of("mpcm_app.charts").get_template("fit_tables.html")


def _table(name: str, *arguments: object) -> Markup:
    return Markup(getattr(_MACROS.module, name)(*arguments))


def estimates_table(record: Record) -> Markup:
    return _table("estimates", record.result, record.fixed)


def baselines_table(result: FitResult) -> Markup:
    return _table("baselines", result.baselines)


def rivals_table(rivals: Sequence[Record], shown: Record | None, buttons: bool) -> Markup:
    """The fits to the same data, in their order. A button sends "show" with its fit's number."""
    return _table("rivals", rivals, shown, buttons)
