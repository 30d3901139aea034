"""The Fit view: data, the model over them, and the search for its best parameters."""

from contextlib import suppress
from pathlib import PureWindowsPath
from typing import Any

from panel.viewable import Viewer

from mpcm_core import ModelError

from ..export import fit as exports
from ..jobs.fit_examples import FIT_EXAMPLES, fit_example
from ..state.control import Control
from ..state.editor.upload import PIECE, Receiver, Upload
from ..state.fit.controls import ahead_control, parameter_controls, search_controls
from ..state.fit.data_dialog import DataDialog
from ..state.fit.fitting import VIEW, Fitting
from ..state.fit.forecaster import forecast_arguments
from ..state.fit.verdict import verdict, without_advice
from ..state.fit_choices import PLOTS
from ..state.form import Form
from ..state.page_state import PageState
from .chart_export import ChartExport
from .fit_context import data_context, dialog_context, plot_context, result_context
from .template_view import TemplateView

_KINDS = {"html": "Report", "toml": "Model", "py": "Script"}


class Fit(Viewer):
    download_detail = "Report, fitted model and script"

    def __init__(self, state: PageState) -> None:
        super().__init__()
        self._workspace = workspace = state.workspace
        self._limits = state.visit.limits
        self._form = Form(workspace)
        self.fitting = Fitting(workspace, state.visit, self._show)
        self.dialog = DataDialog(workspace, state.visit, self.fitting.files, self._show)
        self._upload = Upload(
            self._limits,
            {
                "data": Receiver(self.dialog.load, self._refuse),
                "wanted": Receiver(self._supply, self._refuse),
            },
        )
        self._export = ChartExport(state.visit, self._show, _KINDS)
        self._refusal = ""  # of the last thing that was done to the data
        self._page = 0
        self._focus = (0, "")  # a count, so that the same control can be asked for twice
        self._view = TemplateView("fit.html", self._context, self._input, script="fit")
        workspace.param.watch(self._leave_dialog, ["view", "openings"])
        workspace.param.watch(self._show, "replaced")
        self.fitting.follow()

    def __panel__(self) -> TemplateView:
        return self._view

    def _show(self, *_: object) -> None:
        if self._workspace.view == VIEW:
            self._view.refresh()

    def _leave_dialog(self, *_: object) -> None:
        self.dialog.close()
        self._refusal, self._page = "", 0
        self._view.refresh()

    def _ask_focus(self, name: str) -> None:
        self._focus = (self._focus[0] + 1, name)

    def _refuse(self, message: str) -> None:
        if self.dialog.is_open:
            self.dialog.problem = message
        else:
            self._refusal = message

    def _supply(self, name: str, content: bytes) -> None:
        """Take a file for the missing one of its name, or else for the first."""
        files, model = self.fitting.files, self._workspace.model
        if missing := files.missing(model):
            wanted = next((own for own in missing if PureWindowsPath(own).name == name), missing[0])
            try:
                files.hold(wanted, content, model)
            except ModelError as error:
                self._refusal = str(error)

    def _ahead_control(self) -> Control:
        digest = self.fitting.overlayer.digest
        unit = digest.data[0].calendar.unit if digest else ""
        return ahead_control(self.fitting.choices, self.fitting.ahead, unit)

    def _controls(self) -> list[Control]:
        """While a fit runs, what it depends on stands still."""
        fitting = self.fitting
        if fitting.runner.running:
            return [self._ahead_control()]
        own = (control for row in parameter_controls(self._workspace.model) for control in row[1:])
        return [
            *own,
            *search_controls(fitting.choices, fitting.runner.search),
            self._ahead_control(),
        ]

    def _input(self, name: str, value: Any) -> None:
        if self._workspace.view != VIEW:
            return
        if name == "dragging":
            return self._drag(value)
        self._refusal = ""
        try:
            if name == "upload":
                self._upload.receive(value)
            elif name.startswith("free.") and isinstance(value, bool):
                self._free(name.removeprefix("free."), value)
            elif name.startswith("data.") and isinstance(value, str):
                self._act_in_dialog(name, value.encode(errors="replace").decode())
            elif isinstance(value, str):
                self._act(name, value)
        except ModelError as error:
            self._refusal = str(error)
        self.fitting.drag({})

    def _drag(self, message: object) -> None:
        match message:
            case {"key": str(key), "value": str(text)} if not self.fitting.runner.running:
                for row in parameter_controls(self._workspace.model):
                    if row.slider.key == key:
                        with suppress(ModelError):
                            self.fitting.drag({row.name: row.slider.read(text)})
            case None:
                self.fitting.drag({})

    def _free(self, name: str, is_free: bool) -> None:
        choices, names = self.fitting.choices, self._workspace.model.values
        fixed = {*choices.fixed, name} - ({name} if is_free else set())
        if not self.fitting.runner.running:
            self._workspace.change(**choices.changes(fixed=tuple(n for n in names if n in fixed)))

    def _act(self, name: str, value: str) -> None:
        workspace, fitting, runner = self._workspace, self.fitting, self.fitting.runner
        plain = {
            "start": runner.start,
            "stop": runner.stop,
            "explore": fitting.explore,
            "cancel-upload": self._upload.cancel,
            "edit-model": lambda: workspace.change(view="model"),
            "show": lambda: runner.show(value),
            "export": lambda: self.download(value),
        }
        # The buttons of these go away, so the focus needs another place.
        passing = {
            "best": runner.return_to_best,
            "undo": workspace.bring_back,
            "dismiss": lambda: workspace.param.update(replaced=None),
            "restore": fitting.bring_back,
        }
        number = int(value) if value.isdecimal() and len(value) < 6 else -1
        listed = 0 <= number < len(workspace.model.observations)
        if name in plain:
            plain[name]()
        elif name in passing:
            passing[name]()
            self._ask_focus("start")
        elif name == "example" and value in FIT_EXAMPLES:
            workspace.open(fit_example(value))
            self._ask_focus("start")
        elif name == "plot" and value in PLOTS:
            self._page = 0
            workspace.change(**fitting.choices.changes(plot=value))
        elif name == "page":
            self._page = max(number, 0)
        elif name == "edit" and listed:
            self.dialog.edit(workspace.model.observations[number])
        elif name == "remove" and listed:
            fitting.remove(number)
            self._ask_focus("restore")
        else:
            self._form.edit(self._controls(), name, value)

    def _act_in_dialog(self, name: str, value: str) -> None:
        if name == "data.close":
            self._upload.cancel()
            self.dialog.close()
        elif name != "data.use":
            self.dialog.choose(name, value)
        elif self.dialog.use():
            self._ask_focus("start")

    def downloadable(self) -> tuple[str, tuple[str, ...]]:
        """A fit that was stopped or refused has no report, but can go on elsewhere."""
        kinds = tuple(_KINDS) if self._workspace.model.observations else ()
        return "Fit", tuple(kind for kind in kinds if kind != "html" or self.fitting.runner.record)

    def download(self, kind: object) -> None:
        if kind not in self.downloadable()[1]:
            return
        fitting, title = self.fitting, self._workspace.model.title
        record = fitting.runner.record
        if kind == "py":
            search = record.search if record else fitting.runner.search
            self._export.start(kind, title, "-fit", exports.script_file, vars(search))
        elif kind == "toml":
            model = fitting.model.with_parameters(**(record.result.values if record else {}))
            self._export.start(kind, title, "-fitted", exports.model_file, model)
        elif record:
            forecast: tuple[Any, ...] | str
            try:
                forecast = forecast_arguments(record, fitting.ahead, self._limits)
            except ModelError as error:
                forecast = without_advice(error)
            rivals = fitting.runner.rivals(record.digest)
            self._export.start(kind, title, "-fit", exports.report_file, record, rivals, forecast)

    def _context(self) -> dict[str, Any]:
        workspace, fitting = self._workspace, self.fitting
        data = data_context(workspace, fitting)
        return {
            **data,
            **plot_context(fitting, self._page),
            **result_context(fitting),
            **dialog_context(self.dialog),
            "fitting": fitting,
            "status": verdict(fitting, data["missing"]),
            "parameters": parameter_controls(workspace.model),
            "search": search_controls(fitting.choices, fitting.runner.search),
            "ahead": self._ahead_control(),
            "fault": self._form.fault(()),
            "refusal": self._refusal,
            "upload": self._upload,
            "piece": PIECE,
            "most_megabytes": self._limits.upload,
            "focus": self._focus,
            "export": self._export,
            "offered": self.downloadable()[1],
        }
