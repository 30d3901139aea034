"""One run of MPCM: it drives the kernels a short while at a time, and checks what they write."""

import math
from collections.abc import Iterator

import numpy as np

from ...errors import ModelError, SolveError, Stop, check_stop
from ...model import Model
from ...numerics import Array
from ...results import Profile, Snapshot
from ..abrupt import about_thresholds
from . import health, stepping
from .assembly import assemble, check_part, spills
from .basis import basis_on
from .right_hand_side import Equations, right_hand_side
from .schedule import Stage, schedule
from .settings import Settings
from .stepping import EVALUATIONS, GROWTH, RUNNING, STEP, STEPS, TIME, WRITTEN

MAX_ADAPTIVE_STEPS, MAX_FIXED_STEPS = 50_000, 1_000_000
# Values in all the snapshots of a run: 800 MB.
MAX_VALUES = 100_000_000
# As a share of the density that the whole population would have if it were spread evenly.
ABSOLUTE_TOLERANCE = 1e-10
# Curve points that a kernel evaluates before it looks at the stop flag: about 20 ms.
_POINTS_PER_CALL = 8_000_000
# A run that fails after the population has grown so many times over fails because of that.
_BOOM = 1e3


def check_size(method: Settings, times: Array, each: int) -> None:
    """Refuse too many steps, or too many snapshots of `each` values."""
    nodes, dt, t_end = method.nodes, method.dt, times[-1]
    if (values := len(times) * each) > MAX_VALUES:
        raise ModelError(
            f"{len(times):,} snapshots at {nodes:,} nodes hold {values:,} values, and the limit is "
            f"{MAX_VALUES:,}. Ask for fewer snapshots or fewer nodes.",
            ("method", "nodes"),
        )
    if dt is not None and t_end > dt * MAX_FIXED_STEPS:
        raise ModelError(
            f"The time step dt is {dt:g}, so reaching t = {t_end:g} takes more than the limit of "
            f"{MAX_FIXED_STEPS:,} steps. Raise dt, or leave it out for adaptive steps.",
            ("method", "dt"),
        )


class Integration:
    """Making one refuses what MPCM cannot take. `snapshots` then does the work."""

    def __init__(
        self, model: Model, method: Settings, times: Array, stop: Stop | None = None
    ) -> None:
        self.model, self.method, self.stop = model, method, stop
        self.times = np.array(times, dtype=np.float64)
        check_size(method, self.times, len(model.subsystems) * method.nodes)
        self.stages = schedule(model, float(times[-1]), stop)
        for part in dict.fromkeys(part for stage in self.stages for part in stage.parts):
            check_stop(stop)
            check_part(model, part, method.nodes)
        self.bases = [basis_on(domain, method.nodes) for domain in model.domains]
        self.weights = np.array([basis.weights for basis in self.bases])
        self.start, self.initial_warnings = health.initial_values(model, method.nodes)
        self.total = model.total_mass
        even = np.repeat([self.total / basis.width for basis in self.bases], method.nodes)
        self.ceiling = health.ceiling(method)
        self.stepper = stepping.make_stepper(
            self.start,
            ABSOLUTE_TOLERANCE * even,
            self.ceiling * self.total,
            0.0 if model.conserves_mass else self.total,
        )
        self.out = np.empty((len(times), len(self.stepper.state)))
        self.warned: set[int] = set()
        self.may_spill = any(spills(model, part, method.nodes) for part in self.stages[0].parts)

    @property
    def evaluations(self) -> int:
        """How often the right-hand side has been evaluated."""
        return int(self.stepper.counts[EVALUATIONS])

    @property
    def _time(self) -> float:
        return float(self.stepper.clock[TIME])

    def snapshots(self) -> Iterator[Snapshot]:
        shown = 0
        for status in self._steps():
            written = int(self.stepper.counts[WRITTEN])
            yield from self._checked(shown, written)
            shown = written
            if status != RUNNING:
                raise SolveError(self._time, self._cause(status, self.stepper.state))
            check_stop(self.stop)

    def _steps(self) -> Iterator[int]:
        """Advance a little, and yield the kernel's status, until the last snapshot is written."""
        stepper, equations = self.stepper, None
        for index, stage in enumerate(self.stages):
            if equations is None or stage.parts != self.stages[index - 1].parts:
                equations = assemble(self.model, self.method, stage.parts, self.start, self.stop)
            margin = min(1e-14 * self.times[-1], (stage.end - stage.start) / 4)
            equations.period[:] = stage.start + margin, stage.end - margin
            right_hand_side(equations, stage.start, stepper.state, stepper.slopes[0])
            stepper.counts[EVALUATIONS] += 1
            self._write_if_due()
            points = len(equations.x) + equations.matrices.size // 8 + 20 * len(stepper.state)
            evaluations = _POINTS_PER_CALL // (points + 500)
            if self.method.dt is None:
                yield from self._adaptive_steps(equations, stage, max(1, evaluations // 12))
            else:
                yield from self._fixed_steps(equations, stage, self.method.dt, evaluations // 4 + 1)
        yield RUNNING

    def _write_if_due(self) -> None:
        index = self.stepper.counts[WRITTEN]
        if index < len(self.times) and self.times[index] <= self._time:
            self.out[index] = self.stepper.state
            self.out[index, -1] = 1 + self.stepper.slopes[0, -1]
            self.stepper.counts[WRITTEN] += 1

    def _adaptive_steps(self, equations: Equations, stage: Stage, batch: int) -> Iterator[int]:
        stepper, t_end = self.stepper, self.times[-1]
        while self._time < stage.end:
            yield stepping.advance_adaptively(
                equations, stepper, stage.end, batch, self.times, self.out
            )
            steps = stepper.counts[STEPS]
            # Give up early if the pace shows that the limit will be passed many times over.
            hopeless = steps > 2000 and stage.end - self._time > (
                100 * MAX_ADAPTIVE_STEPS * stepper.clock[STEP]
            )
            if self._time < t_end and (hopeless or steps > MAX_ADAPTIVE_STEPS):
                if stepper.clock[GROWTH] > _BOOM:
                    yield stepping.EXPLODED
                raise SolveError(
                    self._time,
                    f"encounters are so frequent that steps are only {stepper.clock[STEP]:.2g} "
                    f"long, and reaching t = {t_end:g} would take more than MPCM's limit of "
                    f"{MAX_ADAPTIVE_STEPS:,}. Lower the rates, the masses or the final time."
                    + about_thresholds(self.model),
                )

    def _fixed_steps(
        self, equations: Equations, stage: Stage, dt: float, batch: int
    ) -> Iterator[int]:
        """Equal steps of at most `dt` that land on every snapshot."""
        while self._time < stage.end:
            until = min(stage.end, float(self.times[self.stepper.counts[WRITTEN]]))
            count = max(1, math.ceil((until - self._time) / dt - 1e-9))
            step = (until - self._time) / count
            while count > 0:
                status = stepping.advance_evenly(equations, self.stepper, step, min(count, batch))
                count -= batch
                if count <= 0 and status == RUNNING:
                    self.stepper.clock[TIME] = until
                    self._write_if_due()
                yield status

    def _checked(self, first: int, end: int) -> Iterator[Snapshot]:
        """The snapshots in those rows of `out`, with their warnings, up to any that is broken."""
        if first == end:
            return
        rows, times = self.out[first:end], self.times[first:end].tolist()
        values = rows[:, :-1].reshape(len(rows), *self.start.shape)
        masses, totals = np.einsum("tsn,sn->ts", values, self.weights), np.array([self.total])
        if not self.model.conserves_mass:
            totals = np.maximum(masses.sum(axis=1), stepping.MIN_GROWTH * self.total)
        shares = health.negative_shares(values, self.weights, totals[:, None])
        bad_row, bad_rate = health.first_bad_rate(self.model, self.times[first:end], masses)
        sound = np.isfinite(rows).all(axis=1) & (1 + 2 * shares.sum(axis=1) <= self.ceiling)
        warnings = {0: list(self.initial_warnings)} if first == 0 else {}
        negative = shares > health.NEGATIVE_WARNING
        for index in set(np.flatnonzero(negative.any(axis=0)).tolist()) - self.warned:
            self.warned.add(index)
            row = int(negative[:, index].argmax())
            text = health.negative_warning(self.model.names[index], times[row], self.method.nodes)
            warnings.setdefault(row, []).append(text)
        spilt = np.abs(rows[:, -1] - 1) > health.SPILL_WARNING
        if self.may_spill and spilt.any():
            self.may_spill, row = False, int(spilt.argmax())
            warnings.setdefault(row, []).append(health.spill_warning(times[row]))
        columns = [
            [Profile(basis, row) for row in values[:, index]]
            for index, basis in enumerate(self.bases)
        ]
        profiles, factors = zip(*columns, strict=True), rows[:, -1].tolist()
        for row, (time, own, factor) in enumerate(zip(times, profiles, factors, strict=True)):
            if not sound[row]:
                raise SolveError(time, self._cause(stepping.DIVERGED, rows[row]))
            if row == bad_row:
                raise SolveError(time, bad_rate)
            yield Snapshot(time, own, factor, tuple(warnings.get(row, ())))

    def _cause(self, status: int, state: Array) -> str:
        growth = self.stepper.clock[GROWTH]
        if status == stepping.EXPLODED or growth > _BOOM:
            # A slower growth may only have sharpened the densities beyond the polynomials.
            other = ", or use the Galerkin method" if status == stepping.DIVERGED else ""
            return health.explosion(growth, other)
        stalled = status == stepping.STALLED or not np.isfinite(state).all()
        return health.breakdown(
            self.model, self.method, state[:-1].reshape(self.start.shape), stalled
        )
