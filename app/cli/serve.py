"""`mpcm serve`: the dashboard's server."""

import errno
import logging
import os
import socket
from contextlib import closing
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from ..jobs.limits import Limits
from ..server.settings import Settings, default_processes


class LogLevel(StrEnum):
    debug = "debug"
    info = "info"
    warning = "warning"


def _option(name: str, text: str, **more: Any) -> Any:
    variable = "MPCM_" + name.upper().replace("-", "_")
    return typer.Option(f"--{name}", envvar=variable, help=text, **more)


def _limit(name: str, text: str) -> Any:
    return _option(f"max-{name}", text, rich_help_panel="Limits")


def _switch(name: str, text: str) -> Any:
    variable = "MPCM_" + name.upper().replace("-", "_")
    return typer.Option(f"--{name}/--no-{name}", envvar=variable, help=text)


def serve(
    port: Annotated[int, _option("port", "0 takes any free port.", min=0, max=65535)] = 5006,
    address: Annotated[
        str, _option("address", "0.0.0.0 lets other computers in.")
    ] = Settings.address,
    browser: Annotated[bool, _switch("browser", "Open the dashboard in a browser.")] = True,
    allow_origin: Annotated[
        list[str] | None,
        _option("allow-origin", "A host name that visitors type; repeat it, or use commas."),
    ] = None,
    prefix: Annotated[str, _option("prefix", "Serve under this path, such as /mpcm.")] = "",
    password: Annotated[str | None, _option("password", "Ask every visitor for this.")] = None,
    models: Annotated[
        Path | None, _option("models", "A folder of model files to add to the gallery.")
    ] = None,
    processes: Annotated[
        int | None,
        _option("processes", "Solves at once.", min=1, max=256, show_default="cores, 2 to 8"),
    ] = None,
    nice: Annotated[
        int, _option("nice", "How far long jobs give way; 0 is not at all.", min=0, max=19)
    ] = Settings.nice,
    warm_up: Annotated[
        bool, _switch("warm-up", "Compile and load the solvers before they are needed.")
    ] = True,
    log_level: Annotated[
        LogLevel, _option("log-level", "debug adds every request and job.", case_sensitive=False)
    ] = LogLevel.info,
    nodes: Annotated[int, _limit("nodes", "MPCM's nodes.")] = Limits.nodes,
    subsystems: Annotated[int, _limit("subsystems", "In one model.")] = Limits.subsystems,
    places: Annotated[int, _limit("places", "In one model.")] = Limits.places,
    agents: Annotated[int, _limit("agents", "In one stochastic run.")] = Limits.agents,
    bins: Annotated[int, _limit("bins", "In one histogram.")] = Limits.bins,
    runs: Annotated[int, _limit("runs", "In one ensemble.")] = Limits.runs,
    snapshots: Annotated[int, _limit("snapshots", "In one solution.")] = Limits.snapshots,
    points: Annotated[int, _limit("points", "In one sweep.")] = Limits.points,
    t_end: Annotated[float, _limit("t-end", "A model's final time.")] = Limits.t_end,
    seconds: Annotated[float, _limit("seconds", "Processor time of one job.")] = Limits.seconds,
    memory: Annotated[int, _limit("memory", "MB for one job.")] = Limits.memory,
    upload: Annotated[int, _limit("upload", "MB in one file.")] = Limits.upload,
    visitors: Annotated[int, _limit("visitors", "Pages open at once.")] = Limits.visitors,
) -> None:
    """Serve the dashboard at /, and liveness at /health."""
    try:
        settings = Settings(
            address=address,
            port=port,
            origins=tuple(allow_origin or ()),
            prefix=prefix,
            processes=processes or default_processes(),
            nice=nice,
            password=password,
            models=models,
            warm_up=warm_up,
            limits=Limits(
                nodes=nodes,
                subsystems=subsystems,
                places=places,
                agents=agents,
                bins=bins,
                runs=runs,
                snapshots=snapshots,
                points=points,
                t_end=t_end,
                seconds=seconds,
                memory=memory,
                upload=upload,
                visitors=visitors,
            ),
        )
        sockets = _listen(settings)
    except ValueError as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2) from None

    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    for handler in logging.getLogger().handlers:
        # Bokeh and Panel warn of every tab that closes with a message on its way.
        handler.addFilter(lambda record: "as connection was closed" not in str(record.msg))
    logging.getLogger("mpcm").setLevel(log_level.upper())
    # Visitors already fill the cores. The workers inherit this.
    for library in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ[library] = "1"

    from ..jobs.compiling import FIRST_KERNELS, Compiler, missing_kernels

    with closing(Compiler(missing_kernels())) as compiler:
        # The first curve waits longest for this, so it starts before the page is even imported.
        if warm_up:
            compiler.ask([FIRST_KERNELS])
        from ..server.run import run
        from ..views.page import create_page

        run(settings, sockets, create_page, browser, compiler)


def _listen(settings: Settings) -> list[socket.socket]:
    from tornado.netutil import bind_sockets

    try:
        return bind_sockets(settings.port, settings.address)
    except (OSError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            message = f"Port {settings.port} is already in use. Choose another with --port."
        else:
            message = (
                f"Cannot listen on {settings.address}, port {settings.port}: {error}. "
                "Check --address and --port."
            )
        raise ValueError(message) from None
