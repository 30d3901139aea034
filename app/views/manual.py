"""The manual as web pages, so that Help needs no network."""

import re
from functools import cache

from markdown_it import MarkdownIt
from markupsafe import Markup
from mdit_py_plugins.anchors import anchors_plugin

from .. import ASSETS, MANUAL
from .template_view import TEMPLATES

FIRST_PAGE = "dashboard.md"
# These lead the list of pages, and the others follow by name.
_LEADING = ("dashboard", "tutorial", "gallery", "maps", "editor", "classroom", "sharing", "sweeps")
# Such a link leads to a file of the source code, which is not served.
_OUTSIDE = re.compile(r'<a href="(?:\.\.|examples)/[^"]*">(.*?)</a>', re.DOTALL)


@cache
def titles() -> dict[str, str]:
    """Each page's heading, by the name of its file."""
    order = [f"{stem}.md" for stem in _LEADING] + sorted(path.name for path in MANUAL.glob("*.md"))
    return {name: _source(name).partition("\n")[0].removeprefix("# ") for name in order}


def _source(name: str) -> str:
    return (MANUAL / name).read_text("utf-8")


def _theme_script() -> Markup:
    """The dashboard's own. Panel renders that template, and cannot include a file of ours."""
    frame = TEMPLATES.get_template("page.html")
    return Markup("".join(frame.blocks["theme"](frame.new_context())))


@cache
def page(name: str) -> str:
    """One of `titles` as a whole document. Pages keep their names, so their links need no edit."""
    markdown = MarkdownIt("js-default").use(anchors_plugin, max_level=4)
    body = _OUTSIDE.sub(r"\1", markdown.render(_source(name)))
    # What scrolls sideways on a phone must take the keyboard's focus.
    body = re.sub(r"<(pre|table)>", r'<\1 tabindex="0">', body)
    return TEMPLATES.get_template("manual.html").render(
        name=name,
        titles=titles(),
        body=Markup(body),
        theme=_theme_script(),
        base_style=Markup((ASSETS / "css" / "base.css").read_text("utf-8")),
    )
