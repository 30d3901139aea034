"""Puts a visitor's page together."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from importlib.resources import files
from typing import Any

import panel as pn
from bokeh.core.templates import get_env
from jinja2 import Template
from panel.io.resources import DIST_DIR
from panel.viewable import Viewer

from mpcm_core import ModelError

from .. import ASSETS
from ..jobs.visit import Visit
from ..state import lessons, links
from ..state.comparison import Entry
from ..state.page_state import FIRST_EXAMPLE, PageState
from ..state.pin import Pin
from ..state.workspace import Workspace
from .address import Address
from .chart_export import Charted
from .compare import Compare
from .drag import send_answers
from .explore import Explore
from .export import ExportDialog
from .gallery import Gallery
from .lessons import LessonsDialog
from .presentation import PresentDialog
from .share import ShareDialog
from .shell import Action, Shell, View
from .template_view import TemplateView


# These need SciPy, pandas or HoloViews, for whose import a first start does not wait.
def _editor(state: PageState) -> Viewer:
    from .editor import Editor

    return Editor(state)


def _studies(state: PageState) -> Viewer:
    from .studies import Studies

    return Studies(state)


def _sweep(state: PageState) -> Viewer:
    from .sweep import Sweep

    return Sweep(state)


def _fit(state: PageState) -> Viewer:
    from .fit import Fit

    return Fit(state)


# In the order of the header. The first view is the one that a visitor sees first.
VIEWS = {
    "explore": View("Explore", Explore),
    "compare": View("Compare", Compare, manual="dashboard.md#compare"),
    "model": View("Model", _editor, controls=False, manual="editor.md"),
    "gallery": View("Gallery", Gallery, controls=False, manual="gallery.md"),
    "studies": View("Studies", _studies, manual="paper.md"),
    "sweep": View("Sweep", _sweep, manual="sweeps.md"),
    "fit": View("Fit", _fit, controls=False, manual="fitting.md#the-fit-view"),
}
ACTIONS = {
    "lessons": Action("Lessons", LessonsDialog),
    "present": Action("Present", PresentDialog),
    "share": Action("Share", ShareDialog),
    "export": Action("Export", ExportDialog),
}

# Stylesheets that others build on come first.
_FIRST_STYLES = ("base.css", "shell.css", "views.css")
# What the first plot needs, fetched at once instead of import by import.
_FIRST_MODULES = (
    "morph", "tex", "ticks", "shell", "player", "charts", "cursor", "distribution", "drawing",
    "frames", "trends", "drag", "early", "outbox", "recent", "sidebar", "explore", "paths", "pad",
)  # fmt: skip


def create_page(visit: Visit) -> pn.Template:
    address = Address(visit)
    if links.MARK not in pn.state.session_args:
        state = PageState.start(visit, _lesson_asked_for(visit, address))
        address.follow(state.workspace)
        return page_template(_shell(state), address)

    # Browsers do not send a link's fragment, so nothing is built or solved until the page has.
    frame = TemplateView("opening.html", dict, lambda name, value: None)

    def begin(workspace: Workspace | None) -> None:
        state = PageState.start(visit, workspace)
        address.follow(state.workspace)
        frame.mount(page=_shell(state))

    address.wait(begin)
    return page_template(frame, address, ("address", "download"))


def _lesson_asked_for(visit: Visit, address: Address) -> Workspace | None:
    if not (names := pn.state.session_args.get(lessons.QUERY)):
        return None
    workspace = Workspace(visit.models[FIRST_EXAMPLE], FIRST_EXAMPLE)
    try:
        lessons.show_step(workspace, names[0].decode(errors="replace"))
    except ModelError as error:
        address.refuse(error)
    return workspace


def _shell(state: PageState) -> Shell:
    def compared() -> Mapping[str, Entry]:
        view = shell.built.get(f"view_{state.workspace.view}")
        return view.comparison.entries if isinstance(view, Compare) else {}

    def pinned() -> Pin | None:
        view = shell.built.get(f"view_{state.workspace.view}")
        return view.pin if isinstance(view, Explore) else None

    def charted() -> Charted | None:
        view = shell.built.get(f"view_{state.workspace.view}")
        return view if isinstance(view, Charted) else None

    send_answers(state.preview)
    dialog = partial(ExportDialog, compared=compared, pinned=pinned, charted=charted)
    export = replace(ACTIONS["export"], build=dialog)
    shell = Shell(state, VIEWS, {**ACTIONS, "export": export})
    return shell


def page_template(
    content: Any, address: Address | None = None, modules: tuple[str, ...] = ()
) -> pn.Template:
    """The HTML document, with its styles and scripts, around any Panel object."""
    # Each root has Bokeh search the whole document again, so the small one comes first.
    items = ({} if address is None else {"address": address}) | {"page": content}
    # Panel's own Location would write to the address bar too.
    page = pn.Template(_document("addressed.html"), items=items, location=False)
    page.add_variable("frame", _document("page.html"))
    page.add_variable("addressed", address is not None)
    page.add_variable("style", _style())
    page.add_variable("katex", _katex())
    page.add_variable("modules", (*modules, *_FIRST_MODULES))
    return page


@cache
def _document(name: str) -> Template:
    source = files(__package__).joinpath(f"templates/{name}").read_text("utf-8")
    return get_env().from_string(source)


@cache
def _katex() -> str:
    """The address of Panel's copy, which has its version in it."""
    script = max(DIST_DIR.glob("bundled/katex/*/dist/katex.min.js"))
    return f"static/extensions/panel/{script.relative_to(DIST_DIR).as_posix()}"


@cache
def _style() -> str:
    folder = ASSETS / "css"
    others = sorted(path.name for path in folder.glob("*.css") if path.name not in _FIRST_STYLES)
    return "\n".join((folder / name).read_text("utf-8") for name in (*_FIRST_STYLES, *others))
