"""The Model view: a form and a text for the model, beside its diagram and its result."""

from collections.abc import Callable
from functools import partial
from typing import Any

from panel.viewable import Viewer

from mpcm_core import ModelError

from ..charts import sketch
from ..jobs.solving import Result
from ..jobs.visit import Job
from ..state.editor import place_edits, presets, unfinished
from ..state.editor.data_import import DataImport
from ..state.editor.draft import Draft
from ..state.editor.editing import Editing
from ..state.editor.place_import import PURPOSES, PlaceImport
from ..state.editor.remedies import with_domain_of
from ..state.editor.rows import DEFINITIONS, KINDS, key
from ..state.editor.texts import UNIT, span, text_of
from ..state.editor.upload import PIECE, Receiver, Upload
from ..state.notice import notice
from ..state.page_state import PageState
from .download import file_name, send_file, tell_browser
from .editor_data import data_context
from .editor_form import form_context
from .editor_places import places_context
from .template_view import TemplateView

VIEW = "model"


class Editor(Viewer):
    def __init__(self, state: PageState) -> None:
        super().__init__()
        self._state = state
        self.editing = editing = Editing(state.workspace, state.visit, self._changed)
        self.data = DataImport(state.visit, self._changed)
        self.place_file = file = PlaceImport(state.visit, self._changed)
        self.upload = Upload(
            state.visit.limits,
            {
                "model": Receiver(editing.open_file, lambda why: editing.say(why, failed=True)),
                "data": Receiver(self.data.load, self.data.refuse),
                **{own: Receiver(partial(file.load, own), file.refuse) for own in PURPOSES},
            },
        )
        self._tab = "form"
        self._focus = (0, "")  # a count, so that the same control can be asked for twice
        self._wants_file = False
        self._noted, self._note = editing.now, ""
        self._drawn: tuple[Result, sketch.Outcome] | None = None
        self._drawing: tuple[Result, Job] | None = None
        self._view = TemplateView("editor.html", self._context, self._input, script="editor")
        state.workspace.param.watch(self._follow, ["model", "view"])
        state.solver.param.watch(self._show, list(state.solver.param))

    def __panel__(self) -> TemplateView:
        return self._view

    def _follow(self, *_: object) -> None:
        if self._state.workspace.view == VIEW:
            self.editing.follow()
            self._changed()

    def _show(self, *_: object) -> None:
        if self._state.workspace.view == VIEW:
            self._view.refresh()

    def _changed(self) -> None:
        editing = self.editing
        self.place_file.follow(editing.draft)
        if self._wants_file and not editing.reading_text:
            self._wants_file = False
            send_file(file_name(editing.now.model.title, ".toml"), editing.file)
            if editing.review.faults or editing.text_fault:
                editing.say("The file holds the last model without an error.")
        if editing.now is not self._noted:
            self._noted, last = editing.now, self._note
            self._note = unfinished.note(editing)
            if self._note != last:
                tell_browser("mpcm-unfinished", {"note": self._note})
        self._show()

    def _input(self, name: str, value: Any) -> None:
        self.editing.follow()
        self.place_file.follow(self.editing.draft)
        try:
            match name, value:
                case "upload", _:
                    self.upload.receive(value)
                case "typing", {"name": str(field), "text": str(text)}:
                    self.editing.type(field, _storable(text), finished=False)
                case _, str():
                    self._act(name, _storable(value))
        except ModelError as error:
            self.editing.say(str(error), failed=True)
        self._changed()

    def _act(self, name: str, value: str) -> None:
        editing, workspace = self.editing, self._state.workspace
        plain = {
            "undo": editing.undo,
            "redo": editing.redo,
            "new": editing.start_blank,
            "discard": editing.discard,
            "discard-text": editing.discard_text,
            "dismiss": editing.say,
            "cancel-upload": self.upload.cancel,
            "explore": lambda: workspace.change(view="explore"),
            "method": lambda: workspace.change(method=value),
            "resume": lambda: unfinished.resume(editing, value),
        }
        kind, row_id, field = [*name.split("."), "", ""][:3]
        if name in plain:
            plain[name]()
        elif name == "tab":
            self._tab = "text" if value == "text" else "form"
        elif name == "download":
            self._wants_file = True
        elif name == "first-fault":
            self._tab = "form"
            self._ask_focus(next(iter(editing.review.faults), ""))
        elif name == "remedy":
            self._remedy(value)
        elif kind == "data":
            self._act_on_data(name, value)
        elif kind == "file":
            self._act_on_file(name, value)
        elif kind in ("place", "link") and (row_id == "add" or field == "remove"):
            self._act_on_places(kind, row_id)
        elif kind in KINDS and row_id == "add":
            self._add(kind)
        elif row := editing.draft.row(kind, row_id):
            self._act_on_row(kind, row, field, value)
        else:
            editing.type(name, value)

    def _ask_focus(self, name: str) -> None:
        self._focus = (self._focus[0] + 1, name)

    def _add(self, kind: str) -> None:
        draft = self.editing.draft
        if kind == "values" and not draft.geography:
            return
        grow: dict[str, Callable[[], Draft]] = {
            "subsystems": draft.with_subsystem,
            "interactions": draft.with_interaction,
            "parameters": draft.with_parameter,
            "values": partial(place_edits.with_value, draft),
            **{own: partial(draft.with_definition, own) for own in DEFINITIONS},
        }
        self.editing.change(grow[kind]())
        first = "agent" if kind == "interactions" else "name"
        self._ask_focus(key(kind, getattr(self.editing.draft, kind)[-1], first))

    def _remedy(self, chosen: str) -> None:
        for remedy in self.editing.remedies:
            if chosen == f"{remedy.field} {remedy.label}":
                self.editing.change(remedy.draft)
                return self._ask_focus(remedy.field)

    def _act_on_row(self, kind: str, row: Any, field: str, value: str) -> None:
        editing = self.editing
        draft, review = editing.draft, editing.review
        match kind, field:
            case _, "remove":
                editing.remove(kind, row.id)
                self._ask_focus(f"{kind}.add")
            case "subsystems", "data":
                self.data.open(
                    row, review.domains.get(row.id), len(draft.subsystems) - 1, draft.geography
                )
            case "subsystems", "everywhere" if row.id in review.domains:
                editing.change(with_domain_of(draft, row, *draft.subsystems))
                self._ask_focus(key(kind, row, "high"))
            case "subsystems", "shape":
                if value == "formula":
                    editing.change(draft.with_row(kind, row, table=None, by_place=None))
                elif shape := presets.densities(review.domains.get(row.id, UNIT)).get(value):
                    editing.change(presets.with_density(draft, row, shape.formula))
            case "interactions", "rule":
                if rule := presets.rules(row, review.domains).get(value):
                    editing.change(presets.with_rule(draft, row, rule.formula))
            case "values", "form":
                now = review.columns[row.symbol].tolist() if row.symbol in review.columns else None
                editing.change(place_edits.given_as(draft, row, value, now))
            case "parameters", "slider" if row.id in review.parameters:
                # Ends that follow from the value would run away from the pointer.
                low, high = map(text_of, review.parameters[row.id].range)
                pinned = draft.with_row(kind, row, low=row.low or low, high=row.high or high)
                editing.change(pinned.typed(key(kind, row, "value"), value))
            case _:
                editing.type(key(kind, row, field), value)

    def _act_on_places(self, kind: str, row_id: str) -> None:
        """Add a place or a link, or else remove the one with that id."""
        editing, draft = self.editing, self.editing.draft
        if row_id != "add":
            editing.change(place_edits.with_geography(draft, draft.geography.without(kind, row_id)))
            return self._ask_focus(f"{kind}.add")
        editing.change(place_edits.added(draft, kind))
        for row in getattr(editing.draft.geography, f"{kind}s")[-1:]:
            self._ask_focus(key(kind, row, "name" if kind == "place" else "first"))

    def _act_on_file(self, name: str, value: str) -> None:
        file = self.place_file
        if name not in ("file.use", "file.close"):
            return file.choose(name, value)
        if name == "file.use":
            if (draft := file.use(self.editing.draft)) is None:
                return
            self.editing.change(draft)
        file.close()
        self._ask_focus("places.source")

    def _act_on_data(self, name: str, value: str) -> None:
        data = self.data
        if name == "data.fit":
            data.fit_domain()
            self._ask_focus("data.end0")
        elif name in ("data.close", "data.use"):
            if name == "data.use":
                if (draft := data.use(self.editing.draft)) is None:
                    return
                self.editing.change(draft)
            if self.upload.purpose == "data":
                self.upload.cancel()
            data.close()
        else:
            data.choose(name, value)

    def _draw(self, result: Result) -> None:
        def show(outcome: sketch.Outcome) -> None:
            self._drawn = result, outcome
            self._show()

        if self._drawing:
            self._drawing[1].cancel()
        job = self._state.visit.submit(sketch.drawing_outcome, result.solution, on_item=show)
        self._drawing = result, job

    def _context(self) -> dict[str, Any]:
        solver = self._state.solver
        if solver.result and (self._drawing is None or self._drawing[0] is not solver.result):
            self._draw(solver.result)
        current = solver.current and self._drawn and self._drawn[0].request == solver.request
        return {
            **form_context(self.editing),
            "editing": self.editing,
            "tab": self._tab,
            "focus": self._focus,
            "outcome": self._drawn and self._drawn[1],
            "outdated": not current or bool(self.editing.review.faults),
            "status": notice(solver),
            "upload": self.upload,
            "piece": PIECE,
            "most_megabytes": self._state.visit.limits.upload,
            **data_context(self.data, self.editing.draft),
            **places_context(self.editing.review, self.place_file),
            "span": span,
        }


def _storable(text: str) -> str:
    """Half of an emoji, which a browser can send, cannot be encoded."""
    return text.encode(errors="replace").decode()
