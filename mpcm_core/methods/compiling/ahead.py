"""Several processes run a method's samples at once, and meet in the kernel cache."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

from ...model import fields
from ...numerics import Receipt
from ..registry import METHODS
from .samples import SAMPLES, samples_of

_HELPER = f"import gc, sys; gc.disable(); import {__name__} as m; m.run_unclaimed(sys.argv[1:])"
_done_here: set[str] = set()


def _samples(names: Iterable[str], estimate: bool, places: bool) -> list[str]:
    methods = [fields.choice(name, "The method", ("method",), METHODS) for name in names]
    wanted = {sample for method in methods for sample in samples_of(method, estimate, places)}
    return [sample for sample in SAMPLES if sample in wanted]


def is_compiled(name: str, *, estimate: bool = True, places: bool = False) -> bool:
    """Whether the cache holds a method's kernels, and those of its error estimate if asked."""
    return all(Receipt(sample).is_valid() for sample in _samples([name], estimate, places))


def compile_method(*names: str, estimate: bool = True, places: bool = False) -> None:
    """Load these methods' kernels into this process. What the cache lacks is compiled into it.

    MPCM's error estimate needs all of Galerkin, so `estimate=False` halves the wait for a curve.
    With `places`, the kernels for models with places are among them.
    """
    with compiling_ahead(*names, estimate=estimate, places=places) as finish:
        finish()
    for sample in _samples(names, estimate, places):
        _run(sample)


@contextmanager
def compiling_ahead(
    *names: str, estimate: bool = True, places: bool = False
) -> Iterator[Callable[[], None]]:
    """Compile on the other cores during the block. Gives a function that joins in until done."""
    missing = [
        sample for sample in _samples(names, estimate, places) if not Receipt(sample).is_valid()
    ]

    def finish() -> None:
        run_unclaimed(missing)
        for sample in missing:
            with (receipt := Receipt(sample)).claimed(wait=True):
                if not receipt.is_valid():
                    _run(sample)

    helpers = _start_helpers(missing)
    try:
        yield finish
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()


def run_unclaimed(samples: list[str]) -> None:
    """Run each sample that no other process has finished or is working on."""
    for sample in samples:
        receipt = Receipt(sample)
        with receipt.claimed(wait=False) as ours:
            if ours and not receipt.is_valid():
                _run(sample)


def _run(sample: str) -> None:
    if sample not in _done_here:
        SAMPLES[sample].run()
        _done_here.add(sample)
    if not (receipt := Receipt(sample)).is_valid():
        receipt.write()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _start_helpers(samples: list[str]) -> list["subprocess.Popen[bytes]"]:
    """If one fails, this process comes to its sample, and raises the error itself."""
    if not samples or not Receipt.can_be_written():
        return []
    # An estimate needs its method's kernels first, so it is not worth a process.
    shares = sum(not SAMPLES[sample].estimate for sample in samples)
    command = [sys.executable, "-P", "-c", _HELPER, *samples]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    helpers, quiet = [], subprocess.DEVNULL
    for _ in range(min(_cores(), shares) - 1):
        with suppress(OSError):
            helpers.append(
                subprocess.Popen(command, env=environment, stdin=quiet, stdout=quiet, stderr=quiet)
            )
    return helpers
