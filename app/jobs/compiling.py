"""Compiles the methods that are not in the cache yet, while the server already serves.

It is done in processes of its own, which leave their work in the cache. So no visitor's limits
apply to it, and none of it is lost when a visitor moves on.
"""

import contextlib
import logging
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import psutil

from mpcm_core import Solution
from mpcm_core.methods import METHODS, compile_method, is_compiled

from .gallery import examples
from .limits import models_and_methods

log = logging.getLogger("mpcm")

COMMAND = (sys.executable, "-P", "-m", "mpcm_core.methods.compiling")
# Not the lowest priority: a visitor may come to wait for the method, and it cannot be raised again.
_NICE = 10


Work = TypeVar("Work", bound=Callable[..., Any])


class Kernels(NamedTuple):
    """Those of a method's curves, and if set, those of its error estimate and for places."""

    method: str
    estimate: bool = False
    places: bool = False

    def __str__(self) -> str:
        more = " for places" if self.places else " with its error estimate" * self.estimate
        return f"the method {self.method}{more}"

    def is_compiled(self) -> bool:
        return is_compiled(self.method, estimate=self.estimate, places=self.places)

    @property
    def command(self) -> list[str]:
        flags = ["--no-estimate"] * (not self.estimate) + ["--places"] * self.places
        return [*COMMAND, self.method, *flags]


FIRST_KERNELS = Kernels("mpcm")  # those of the curve with which a page opens
_ALL = [Kernels(name, estimate) for name in METHODS for estimate in (False, True)]
# No job waits for these: a model with places needs few of them, and compiles those sooner itself.
_ALL += [Kernels(name, estimate=True, places=True) for name in METHODS]
_estimating: set[object] = set()


def estimates_errors(work: Work) -> Work:
    """Marks a job that needs the error estimates of its methods too."""
    _estimating.add(work)
    return work


def kernels_for(work: object, arguments: Sequence[object]) -> list[Kernels]:
    solved = [value.method for value in arguments if isinstance(value, Solution)]
    methods = (*models_and_methods(arguments)[1], *solved)
    return [Kernels(method.name, work in _estimating) for method in methods]


def missing_kernels() -> list[Kernels]:
    return [kernels for kernels in _ALL if not kernels.is_compiled()]


def load_compiled_kernels() -> None:
    """Make a new process as ready as it can be without compiling."""
    examples()
    for kernels in _ALL:
        if kernels.is_compiled():
            compile_method(kernels.method, estimate=kernels.estimate, places=kernels.places)


class Compiler:
    """Safe to call from any thread. It runs one command for visitors who wait, and one ahead."""

    def __init__(self, missing: Iterable[Kernels] = ()) -> None:
        self.on_progress: Callable[[], object] = lambda: None
        self.missing = tuple(missing)
        self._asked: list[Kernels] = []
        self._ahead: list[Kernels] = []
        # By whether a visitor has asked for it.
        self._running: dict[bool, tuple[Kernels, subprocess.Popen[bytes]]] = {}
        self._lock = threading.RLock()

    def ask(self, wanted: Iterable[Kernels]) -> frozenset[Kernels]:
        """Compile these as soon as possible. Return those that must be waited for."""
        with self._lock:
            awaited = [kernels for kernels in wanted if kernels in self.missing]
            self._asked = list(dict.fromkeys([*self._asked, *awaited]))
            self._start_next()
        return frozenset(awaited)

    def work_ahead(self) -> None:
        """Compile all the rest at a low priority."""
        with self._lock:
            self._ahead = [kernels for kernels in self.missing if kernels.estimate]
            self._start_next()

    def close(self) -> None:
        with self._lock:
            self.missing = ()
            for _, process in self._running.values():
                with contextlib.suppress(psutil.Error):
                    for helper in psutil.Process(process.pid).children(recursive=True):
                        helper.kill()
                process.kill()

    def _start_next(self) -> None:
        for asked, line in ((True, self._asked), (False, self._ahead)):
            begun = [kernels for kernels, _ in self._running.values()]
            left = [kernels for kernels in line if kernels in self.missing and kernels not in begun]
            if left and asked not in self._running:
                self._start(left[0], asked)

    def _start(self, kernels: Kernels, asked: bool) -> None:
        process = subprocess.Popen(
            kernels.command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        )
        self._running[asked] = kernels, process
        if not asked:
            with contextlib.suppress(psutil.Error):
                own = psutil.Process(process.pid)
                if sys.platform == "win32":
                    own.nice(psutil.BELOW_NORMAL_PRIORITY_CLASS)
                else:
                    own.nice(min(own.nice() + _NICE, 19))
        threading.Thread(target=self._await, args=(asked,), daemon=True).start()

    def _await(self, asked: bool) -> None:
        (kernels, process), began = self._running[asked], time.monotonic()
        said = process.communicate()[1].decode(errors="replace").strip()
        # Methods share kernels, so one command may finish several.
        left = [other for other in self.missing if not other.is_compiled()]
        with self._lock:
            del self._running[asked]
            if kernels in self.missing and (process.returncode or kernels in left):
                log.warning(
                    "Compiling %s into the cache failed, so the workers will compile for "
                    "themselves. Can NUMBA_CACHE_DIR be written to? %s",
                    kernels,
                    said,
                )
                left = []
            elif not process.returncode:
                log.info("compiled %s in %.1f s", kernels, time.monotonic() - began)
            self.missing = tuple(other for other in self.missing if other in left)
            self._start_next()
        self.on_progress()
