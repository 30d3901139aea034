"""`mpcm serve`, with a compiler that takes as long as a test wants.

A method is compiled once a file with its name is in the folder that SLOW_COMPILER names, and
its error estimate and its kernels for places once there is also one named "estimates".
"""

import logging
import os
import sys
import threading
from pathlib import Path

from numba.core.event import Listener, register

from mpcm_app.cli import main
from mpcm_app.jobs import compiling

# It notes its process, and fails if the file says why.
_WAIT = """
import os, pathlib, sys, time
path = pathlib.Path(*sys.argv[1:3])
awaited = [path] if "--no-estimate" in sys.argv else [path, path.with_name("estimates")]
path.with_suffix(".new").write_text(str(os.getpid()))
path.with_suffix(".new").replace(path.with_suffix(".pid"))
while not all(file.exists() for file in awaited) and path.parent.exists():
    time.sleep(0.02)
sys.exit(path.read_text() or None)
"""


def install(folder, assign=setattr):
    def is_compiled(name, estimate, places):
        return (folder / name).exists() and (not estimate or (folder / "estimates").exists())

    assign(compiling, "COMMAND", (sys.executable, "-I", "-S", "-c", _WAIT, str(folder)))
    assign(compiling, "is_compiled", is_compiled)


class EventLoopWatch(Listener):
    """A kernel that is loaded from the cache here would have been compiled on a first start."""

    def on_start(self, event):
        if threading.current_thread() is threading.main_thread():
            logging.getLogger("mpcm").error("a kernel was needed on the loop", stack_info=True)

    def on_end(self, event):
        pass


if __name__ == "__main__":
    install(Path(os.environ["SLOW_COMPILER"]))
    register("numba:compiler_lock", EventLoopWatch())
    main()
