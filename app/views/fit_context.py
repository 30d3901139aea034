"""What the Fit view's templates show."""

from collections.abc import Callable
from functools import partial
from typing import Any

from mpcm_core.io.data import ENDINGS, first_level
from mpcm_core.model import Observation

from ..charts import fit as plots
from ..charts import fit_tables as tables
from ..jobs.fit_examples import FIT_EXAMPLES, credit, fit_example
from ..state.fit.data_dialog import DataDialog
from ..state.fit.fitting import Fitting
from ..state.fit.verdict import without_advice
from ..state.fit_choices import PLOTS
from ..state.workspace import Workspace

PAGE = 12  # plots
_PREVIEWED = 4


def _described(observation: Observation) -> tuple[str, str]:
    """A heading for an observation, and where its numbers are from."""
    if not observation.file:
        values = observation["values"]
        count = len(values) if isinstance(values, list) else 1
        return f"Series of {observation['quantity']}", f"{count:,} values in the model"
    source = f"{observation['column']} in " if "column" in observation else ""
    source += observation.file
    if "place" in observation:
        source += f", place: {observation['place']}"
    if "quantity" in observation:
        return f"Series of {observation['quantity']}", source
    return f"Survey of {observation['subsystem']}", source


def data_context(workspace: Workspace, fitting: Fitting) -> dict[str, Any]:
    model = workspace.model
    return {
        "model": model,
        "observations": [(*_described(own), own.file) for own in model.observations],
        "removed": fitting.removed and _described(fitting.removed)[0],
        "missing": fitting.files.missing(model),
        "in_lesson": bool(workspace.lesson),
        "credit": credit(model),
        "examples": [
            (name, fit_example(name).title, about) for name, about in FIT_EXAMPLES.items()
        ],
        "replaced": not workspace.lesson and workspace.replaced and workspace.replaced[0]["model"],
        "endings": ",".join([*ENDINGS, ".gz", ".zip"]),
    }


def _drawings(fitting: Fitting) -> list[Callable[[], plots.Plot]] | str:
    """A way to make each plot of the chosen kind, or else why there are none."""
    digest, overlay = fitting.overlayer.digest, fitting.overlayer.overlay
    kind, record, outlook = fitting.choices.plot, fitting.runner.record, fitting.forecaster.outlook
    if digest is None:
        return "The data and the model will be drawn here."
    if kind == "data":
        traces = overlay.traces if overlay else [None] * len(digest.data)
        return [partial(plots.data_plot, digest, *each) for each in enumerate(traces)]
    if kind == "residuals":
        judged = [
            (at, own) for at, own in enumerate(overlay.traces if overlay else ()) if own.check
        ]
        made = [partial(plots.residual_plot, digest, *each) for each in judged]
        return [*made] or "The residuals come once the model is solved."
    if record is None:
        return "This plot comes with a finished fit."
    if kind == "profiles":
        made = [partial(plots.profile_plot, record.result, name) for name in record.result.values]
        return [*made] or "No parameter is free."
    if outlook is None:
        problem = fitting.forecaster.problem
        return f"There is no forecast. {without_advice(problem)}" if problem else "Forecasting…"
    parts = range(len(outlook.parts))
    return [partial(plots.forecast_plot, record.digest, outlook, at) for at in parts]


def plot_context(fitting: Fitting, page: int) -> dict[str, Any]:
    drawings, kind = _drawings(fitting), fitting.choices.plot
    absent, drawings = (drawings, []) if isinstance(drawings, str) else ("", drawings)
    firsts = range(0, len(drawings), PAGE)
    page = min(page, max(len(firsts) - 1, 0))
    return {
        "kinds": PLOTS,
        "kind": kind,
        "caption": plots.CAPTIONS[kind],
        "absent": absent,
        "plots": [draw() for draw in drawings[PAGE * page :][:PAGE]],
        "page": page,
        "pages": [
            f"{at + 1} to {min(at + PAGE, len(drawings))} of {len(drawings)}" for at in firsts
        ],
    }


def result_context(fitting: Fitting) -> dict[str, Any]:
    runner, digest, overlay = fitting.runner, fitting.overlayer.digest, fitting.overlayer.overlay
    record = None if runner.running else runner.record
    height = overlay.log_likelihood if overlay and not fitting.overlayer.unsolved else None
    at_best = bool(record and overlay and record.result.values.items() <= overlay.values.items())
    rivals = runner.rivals(digest) if digest else []
    source = record.result if record else digest
    return {
        "record": record,
        "height": record.result.log_likelihood if record and at_best else height,
        "at_best": at_best,
        "warnings": source.warnings if source else (),
        "notes": source.notes if source else (),
        "estimates": record and tables.estimates_table(record),
        "baselines": record and record.result.baselines and tables.baselines_table(record.result),
        "compared": len(rivals) > 1,
        "rivals": rivals and tables.rivals_table(rivals, record, buttons=True),
    }


def dialog_context(dialog: DataDialog) -> dict[str, Any]:
    digest, context = dialog.preview, {"dialog": dialog, "first_level": first_level}
    if digest is None:
        return context | {"previews": [], "preview_notes": []}
    last = len(digest.data) - 1
    shown = sorted({round(last * k / (_PREVIEWED - 1)) for k in range(_PREVIEWED)})
    # Other data may settle the start, and the preview knows only these.
    unsure = digest.data[0].calendar.notes if dialog.others else []
    return context | {
        "previews": [plots.data_plot(digest, at, None) for at in shown],
        "preview_notes": [note for note in digest.notes if note not in unsure],
    }
