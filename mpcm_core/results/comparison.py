"""What a method learns by holding a solution against a second one. All errors come from it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..errors import Stop
from ..numerics import Array
from .densities import Densities


class Sampling(NamedTuple):
    """How much chance moves a stochastic solution and its reference.

    `runs` gives a few small independent runs, at the reference's times. The spread of a number
    between them, times `own`, is its noise in the solution, and times `other` in the reference.
    `share` is the part of the population that one simulated agent stands for.
    """

    runs: Callable[[Stop | None], Sequence[Densities]]
    own: float
    other: float
    biased: bool
    share: float


class Comparison(NamedTuple):
    """The estimated distance to the exact solution, and the solutions that it was measured with.

    `reference` has all of the solution's times, or some with the first and the last among them. It
    is None if nothing can tell how wrong the solution is. A number's error is about `factor` times
    its gap to the reference, plus the reference's gap to its own `twin`. All of them may misplace
    alike a share `blur` of the population or of its width, and mass within a panel that is narrower
    than a share `grain` of that width.
    """

    error: float
    reference: Densities | None = None
    factor: float = 1.0
    twin: Densities | None = None
    blur: float = 0.0
    grain: float = 0.0
    sampling: Sampling | None = None

    def at(self, name: str) -> "Comparison":
        """The second solutions of one place. `error` is still that of them all."""
        reference, twin = (each and each.at(name) for each in (self.reference, self.twin))
        if (sampling := self.sampling) is not None:
            runs = sampling.runs
            sampling = sampling._replace(runs=lambda stop: [run.at(name) for run in runs(stop)])
        return self._replace(reference=reference, twin=twin, sampling=sampling)

    def only(self, times: Array) -> "Comparison":
        """The same comparison, for a solution that is cut down to some of its `times`."""
        reference, twin = (each and each.only(times) for each in (self.reference, self.twin))
        if (sampling := self.sampling) is not None:
            runs = sampling.runs
            sampling = sampling._replace(runs=lambda stop: [run.only(times) for run in runs(stop)])
        return self._replace(reference=reference, twin=twin, sampling=sampling)
