"""A fit as files to download: a report, the fitted model, and a script that repeats the fit.

None holds a row of a survey. Users' text enters the script only as literals written by `repr`.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from markupsafe import Markup

from mpcm_core import Model, ModelError, SolveError, __version__
from mpcm_core.errors import Stop

from .. import ASSETS
from ..charts import fit as plots
from ..charts import fit_tables as tables
from ..charts.text import templates_of
from ..jobs.fitting import Search
from ..jobs.forecasting import forecasting
from ..state.fit.runner import Record
from .script import imported, model_code

_SCRIPT = '''\
"""Repeats a fit from the dashboard of MPCM {version}."""

{libraries}from mpcm_core import {imports}

model = {model}

if __name__ == "__main__":
{folder}    result = fit(model, free={free!r}, starts={starts}, seed={seed}{where})
    print(*result.notes, result, sep="\\n")
'''
_FOLDER = """\
    # The data files that the observations name belong beside this script.
    folder = Path(__file__).parent
"""


def write_script(search: Search) -> str:
    model, reads = search.model, any(own.file for own in search.model.observations)
    # The final time decides whether a time such as 1980 is a year.
    code = model_code(model, f"run=Run(t_end={model.run.t_end!r})")
    libraries = ["from pathlib import Path"] * reads + ["import numpy as np"] * ("np.inf" in code)
    return _SCRIPT.format(
        version=__version__,
        libraries="".join(f"{line}\n\n" for line in libraries),
        imports=imported([model], "Run", "fit"),
        model=code,
        folder=_FOLDER * reads,
        free=list(search.free),
        starts=search.starts,
        seed=search.seed,
        where=", folder=folder" * reads,
    )


def script_file(search: dict[str, Any], kind: str, stop: Stop) -> Iterator[bytes]:
    """A job. It takes a table of the search's fields: nothing is solved, so no limit applies."""
    yield write_script(Search(**search)).encode()


def model_file(model: Model, kind: str, stop: Stop) -> Iterator[bytes]:
    yield model.to_toml().encode()


def report_file(
    record: Record, rivals: Sequence[Record], forecast: tuple[Any, ...] | str, kind: str, stop: Stop
) -> Iterator[bytes]:
    """A job: one page that needs no other file. `forecast` is that job's arguments, or why not."""
    digest, result = record.digest, record.result
    traces = list(enumerate(digest.overlay(result.model.parameters, result.method, stop).traces))
    ahead, trouble = [], forecast if isinstance(forecast, str) else ""
    if not isinstance(forecast, str):
        try:
            (outlook,) = forecasting(*forecast, stop=stop)
            ahead = [plots.forecast_plot(digest, outlook, at) for at in range(len(outlook.parts))]
        except (ModelError, SolveError) as error:
            trouble = str(error)
    styles = (ASSETS / "css" / name for name in ("base.css", "fit_plot.css"))
    page = templates_of("mpcm_app.export").get_template("fit_report.html")
    yield page.render(
        style=Markup("".join(path.read_text("utf-8") for path in styles)),
        version=__version__,
        record=record,
        estimates=tables.estimates_table(record),
        baselines=tables.baselines_table(result),
        rivals=len(rivals) > 1 and tables.rivals_table(rivals, record, buttons=False),
        data=[plots.data_plot(digest, *each) for each in traces],
        residuals=[plots.residual_plot(digest, at, own) for at, own in traces if own.check],
        profiles=[plots.profile_plot(result, name) for name in result.values],
        forecast=ahead,
        trouble=trouble,
        captions=plots.CAPTIONS,
        script=write_script(record.search),
    ).encode()
