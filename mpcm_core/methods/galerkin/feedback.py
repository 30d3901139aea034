"""Rules that read the population: its quantities as numbers, and local averages as polynomials.

Whatever depends on x through a local average, such as the local mean, is replaced in each of the
agent's cells by a polynomial from `patches`. Its coefficients are inputs of the formula, as
quantities are, so the quadrature sees only smooth formulas.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...analysis import dependence
from ...errors import quote
from ...formula import SLOTS, Formula, Tape, Term
from ...formula import operations as ops
from ...model import Model, Rule
from ...numerics import Array
from ...results import Profile, local_average, measure
from .limits import Budget, ModelFault
from .mesh import Mesh
from .patches import INPUTS, Patches
from .simd import ORDER

# Integrals are not made again for a change in a quantity of less than this share of the accuracy.
_STEADY = 0.02


class Localiser:
    """Numbers the polynomials of a model. `parts` has the formula in x that each stands for."""

    def __init__(self, model: Model) -> None:
        draws = [number for rule in model.rules for number in rule.draws]
        self.first = 1 + max([-1, *model.measured, *draws])
        self.parts: dict[tuple[int, Formula], int] = {}

    @property
    def count(self) -> int:
        """Of all inputs."""
        return self.first + INPUTS * len(self.parts)

    def _polynomial(self, agent: int, part: Term, tape: Tape) -> Term:
        first = self.parts.setdefault((agent, Formula.of(part)), self.count)
        middle, scale, *powers = (tape.input(first + k, ops.QUANTITY) for k in range(INPUTS))
        s, total = (tape.variable(SLOTS["x"]) - middle) * scale, powers[-1]
        for coefficient in powers[-2::-1]:
            total = total * s + coefficient
        return total

    def replaced(self, agent: int, formula: Formula) -> Formula:
        """The formula with a polynomial for each largest part in x that has a local average."""
        if not formula.inputs:
            return formula
        tape, original = Tape(), Tape().replay(formula.steps)
        terms: list[Term] = []
        local: list[bool] = []
        for step, names in zip(formula.steps, dependence(formula), strict=True):
            reads = ops.operands(step)
            is_average = step[0] == ops.INPUT and step[2] == ops.LOCAL_AVERAGE
            local.append(names <= {"x", "t"} and (is_average or any(local[row] for row in reads)))
            if local[-1] or not reads:
                terms.append(tape.replay(formula.steps[: len(local)], done=terms)[-1])
                continue
            operands = [
                self._polynomial(agent, original[row], tape) if local[row] else terms[row]
                for row in reads[step[0] == ops.WHERE :]
            ]
            if step[0] == ops.WHERE and local[reads[0]]:
                truth = self._polynomial(agent, original[reads[0]].where(1, 0), tape)
                operands.insert(0, 1 - truth < truth)
            elif step[0] == ops.WHERE:
                operands.insert(0, terms[reads[0]])
            terms.append(tape.apply(step[0], *operands))
        return Formula.of(self._polynomial(agent, original[-1], tape) if local[-1] else terms[-1])


class Feedback:
    """Reads from a solution, or from its twin, what a model's rules ask of it.

    `values` are the inputs at the last reading, by number. `steady` is the same but for changes
    too slight to matter. Its polynomials have so many `terms`.
    """

    def __init__(
        self, model: Model, localiser: Localiser, accuracy: float, terms: int, budget: Budget
    ) -> None:
        self.accuracy, self.parts, self._budget = accuracy, localiser.parts, budget
        self._patches = {first: Patches(accuracy, terms) for first in self.parts.values()}
        used = {number: each for rule in model.rules for number, each in rule.quantities.items()}
        self.quantities = dict(sorted(used.items()))
        self.needs_shapes = any(each.kind != "mass" for each in used.values())
        self.values, self.steady = np.zeros((2, localiser.count))
        self._model = model
        self._by_cell: dict[int, Array] = {}
        self._profiles: Sequence[Profile] = ()
        self._known: dict[int, float] = {}
        # For each subsystem: how far its cells' polynomials are off, as a share of their range.
        self.misfits: dict[int, Array] = {}

    def inputs(self, agent: int) -> Array:
        """`steady` as one row, or as a row for each cell of a subsystem with local averages."""
        return self._by_cell.get(agent, self.steady[None])

    def read(
        self, time: float, masses: list[Array], profiles: Sequence[Profile], meshes: list[Mesh],
        units: Array,
    ) -> None:  # fmt: skip
        """`masses` are those of each subsystem's cells. Without `needs_shapes`, no profiles."""
        known: dict[int, float] = {}
        self.steady = self.steady.copy()
        for number, each in self.quantities.items():
            if each.is_local:
                continue
            if each.value is not None:
                value = float(self._model.place_values[each.value.name][self._model.place])
            elif each.kind == "mass":
                own = masses if each.subsystem is None else [masses[each.subsystem]]
                value = float(sum(cells.sum() for cells in own))
            else:
                value = float(np.nan_to_num(measure(each, profiles, known)))
            known[number] = self.values[number] = value
            scale = abs(value)
            if each.kind in ("mean", "quantile") and each.subsystem is not None:
                scale = units[each.subsystem]
            if abs(value - self.steady[number]) > _STEADY * self.accuracy * scale:
                self.steady[number] = value
        self.misfits, self._by_cell, self._profiles, self._known = {}, {}, profiles, known
        for (agent, part), first in self.parts.items():
            mesh, shares = meshes[agent], np.abs(masses[agent])
            sample = partial(self._samples, part, time)
            found = self._patches[first].fit(sample, mesh, shares / (shares.sum() + 1e-300))
            table = self._by_cell.setdefault(agent, np.tile(self.steady, (len(mesh), 1)))
            table[:, first : first + INPUTS] = found.inputs
            self.misfits[agent] = np.maximum(self.misfits.get(agent, 0.0), found.misfits)

    def _samples(self, part: Formula, time: float, x: Array) -> Array:
        inputs: dict[int, float | Array] = {**self._known}
        panels = max(profile.basis.size for profile in self._profiles) / ORDER
        for number in part.inputs - self._known.keys():
            inputs[number] = self._local(number, x)
            self._budget.spend(1e-4 + len(x) * (1e-6 + 2e-8 * panels))
        return part.at((x, 0, 0, time), inputs)

    def check(
        self, rule: Rule, time: float, x: Array, y: Array, domain: tuple[float, float]
    ) -> None:
        """Raise `ModelFault` if the last readings make a rule meaningless at states x and y.

        A model's own checks cannot know its quantities in advance.
        """
        x, y, z = np.meshgrid(x, y, [0.001, 0.5, 0.999], indexing="ij")
        inputs: dict[int, float | Array] = {**self._known}
        for number, each in rule.quantities.items():
            if each.is_local:
                inputs[number] = self._local(number, x.ravel()).reshape(x.shape)
        inputs |= {number: noise.quantile(z) for number, noise in rule.draws.items()}
        rate, phi = (formula.at((x, y, z, time), inputs) for formula in (rule.rate, rule.phi))
        escapes = (rate > 0) & ~((domain[0] <= phi) & (phi <= domain[1])) & (rule.effect != "death")
        for key, values, wrong, remedy in (
            ("rate", rate, ~((rate > -1e-9) & (rate < np.inf)), "must be finite and not negative"),
            ("phi", phi, escapes, "must stay in its target's domain"),
        ):
            if wrong.any():
                places, place = self._model.places, self._model.place
                whose = f" of {quote(places.names[place or 0])}" if places else ""
                raise ModelFault(
                    time,
                    f"{rule.label}: with the population{whose} as it is now, {key} gives "
                    f"{values[wrong][0]:.6g} at x = {x[wrong][0]:.6g}, and {remedy}. Wrap it in "
                    "clip(...).",
                )

    def _local(self, number: int, x: Array) -> Array:
        found = local_average(self.quantities[number], self._profiles, self._known, x)
        return found if np.isfinite(found).all() else np.nan_to_num(found)
