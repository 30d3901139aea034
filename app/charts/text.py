"""Keeps users' text (titles, names, formulas, error messages) from becoming markup."""

import re

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import escape

from ..state.numbers import written
from .palette import subsystem_colour


def templates_of(package: str) -> Environment:
    """A package's `templates` folder. Templates escape every value, and need no `as_text`."""
    templates = Environment(
        loader=PackageLoader(package),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    templates.globals.update(subsystem_colour=subsystem_colour, written=written)
    return templates


def as_axis_label(text: str) -> str:
    """A label that Bokeh shows literally. It would typeset what stands between $$, \\( or \\[."""
    return re.sub(r"(?<=\$)(?=\$)|(?<=\\)(?=[(\[])", "\N{ZERO WIDTH SPACE}", text)


def as_text(value: object) -> str:
    """HTML that shows `value` literally, for panes and tooltips that render markup.

    Dollar signs are escaped too, since Panel and Bokeh typeset what stands between them.
    """
    return str(escape(value)).replace("$", "<span>$</span>")
