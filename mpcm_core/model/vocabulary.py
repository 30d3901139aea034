"""A model's own names in formulas: its parameters, noise, quantities and subsystems.

Draws and quantities become inputs of the formulas. They are numbered across the model: the noise
in the order of its table, and then each distinct quantity as it is first met.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from typing import Protocol

from ..errors import ModelError, Place, quote, suggest
from ..formula import SLOTS, Formula, Node, Term, Translator, names_in, parse, spell_out
from ..formula import operations as ops
from ..numerics import Array
from . import limits
from .domain import Domain
from .noise import NOISES, OTHER_NAMES, Noise, read_noise
from .quantities import OVER_PLACES, QUANTITIES, OverPlaces, PlaceValue, Quantity

_DENSITIES = ("normal", "uniform", "beta", "lognormal", "exponential", "gamma")


@contextmanager
def reading(what: str, source: object, place: Place) -> Iterator[None]:
    """Open an error's message with the formula that it is about."""
    try:
        yield
    except ModelError as error:
        if error.place:  # It is about a quantity that this formula names.
            raise
        raise ModelError(f"{what} = {quote(source)}: {error}", place) from None


class Named(Protocol):
    """What formulas need of `Places`."""

    @property
    def names(self) -> Sequence[str]: ...
    def __len__(self) -> int: ...
    def index(self, name: object) -> int: ...


class Vocabulary:
    """Reads formulas, and collects in `measured` the quantities that they use."""

    def __init__(
        self,
        names: Sequence[str],
        values: Mapping[str, float],
        noise: Mapping[str, str] | None = None,
        quantities: Mapping[str, str] | None = None,
        domains: Sequence[Domain] = (),
        places: Named | None = None,
        place_values: Mapping[str, Array] | None = None,
    ) -> None:
        self.names, self.values = names, values
        self.places, self.place_values = places, place_values or {}
        self.domains = domains or [Domain(0, 1)] * len(names)
        self.noise, self.noise_names, self.texts = noise or {}, list(noise or {}), quantities or {}
        self.draws: dict[int, Noise] = {}
        self.measured: dict[int, Quantity] = {}
        self._declared: dict[str, Formula | None] = {}  # None while it is being read
        for number, (name, text) in enumerate((noise or {}).items()):
            with reading(f"Noise {name}", text, ("noise", name)):
                if self.place_values and (used := names_in(parse(text)) & self.place_values.keys()):
                    raise ModelError(
                        f"noise is the same in every place, so it cannot use {min(used)}. Scale "
                        f"or shift it in phi instead, as in x + {min(used)} * {name}."
                    )
                self.draws[number] = read_noise(text, values)

    def fork(self) -> "Vocabulary":
        """A copy, to read further formulas without adding to this one's quantities."""
        other = copy(self)
        other.measured, other._declared = dict(self.measured), dict(self._declared)
        return other

    def read(self, source: str | float, variables: Sequence[str]) -> Formula:
        """A formula that may use quantities, and noise too if z is among its `variables`."""
        formula = _Reader(self, variables).read(source)
        for quantity in needed_by([formula], self.measured).values() if variables else ():
            if quantity.over is not None:
                raise ModelError(
                    f"a rule reads only the agent's own place, so it cannot use {quantity.kind}(). "
                    'For partners from other places, set partner_from = "neighbours".'
                )
        return formula

    def declared(self, name: str) -> Formula:
        """The formula of a name in `[quantities]`."""
        if name not in self._declared:
            self._declared[name] = None
            try:
                with reading(f"Quantity {name}", self.texts[name], ("quantities", name)):
                    self._declared[name] = self.read(self.texts[name], [])
            except ModelError:
                del self._declared[name]
                raise
        if (formula := self._declared[name]) is None:
            raise ModelError(f"{quote(name)} is defined through itself.")
        return formula

    def number(self, quantity: Quantity) -> int:
        for number, known in self.measured.items():
            if known == quantity:
                return number
        if len(self.measured) >= limits.MAX_MEASURED:
            raise ModelError(f"the model passes the limit of {limits.MAX_MEASURED} quantities.")
        self.measured[number := len(self.draws) + len(self.measured)] = quantity
        return number


def needed_by(formulas: Iterable[Formula], measured: Mapping[int, Quantity]) -> dict[int, Quantity]:
    """The quantities that some formulas use, and those that these use, in order."""
    numbers = {number for formula in formulas for number in formula.inputs}
    for number, quantity in reversed(list(measured.items())):
        if number in numbers and quantity.formula is not None:
            numbers |= quantity.formula.inputs
    return {number: quantity for number, quantity in measured.items() if number in numbers}


class _Reader(Translator):
    def __init__(self, vocabulary: Vocabulary, variables: Sequence[str]) -> None:
        super().__init__(variables, vocabulary.values)
        self.vocabulary = vocabulary
        self.slots = {**SLOTS, "u": SLOTS["y"]}
        self.known += [*vocabulary.noise, *vocabulary.texts, *vocabulary.place_values]
        self.functions += [*QUANTITIES, *(OVER_PLACES if vocabulary.places else ())]

    def name(self, node: Node) -> Term:
        words = self.vocabulary
        if node.text in words.texts:
            return words.declared(node.text).on(self.tape)
        if (column := words.place_values.get(node.text)) is not None:
            figures = float(column.mean()), float(column.min()), float(column.max())
            value = Quantity("value", value=PlaceValue(node.text, *figures))
            return self.tape.input(words.number(value), ops.QUANTITY)
        if node.text in ("u", "x", "y") and not self.variables:
            raise ModelError(
                f"{node.found} is one agent's state, and a quantity is about them all. Write "
                "mean(S) or average(S, formula in u), where S is a subsystem."
            )
        if node.text not in words.noise_names:
            return super().name(node)
        if "z" not in self.variables:
            raise ModelError(f"{node.found} is noise, which only phi and partner_phi can use.")
        return self.tape.input(words.noise_names.index(node.text), ops.DRAW)

    def call(self, node: Node) -> Term:
        if node.text in QUANTITIES:
            quantity = self._quantity(node)
            kind = ops.LOCAL_AVERAGE if quantity.is_local else ops.QUANTITY
            return self.tape.input(self.vocabulary.number(quantity), kind)
        if node.text in OVER_PLACES and self.vocabulary.places is not None:
            over = self._over_places(node, self.vocabulary.places)
            return self.tape.input(self.vocabulary.number(over), ops.QUANTITY)
        if "z" in self.variables and (meant := _noise_meant(node, self.values)):
            raise ModelError(
                f"{node.found} {meant[0]}. For a random number, declare it under [noise], as in "
                f'shock = "{meant[1]}", and write shock here. z is uniform on [0, 1] already.'
            )
        return super().call(node)

    def _over_places(self, node: Node, places: Named) -> Quantity:
        kind, operands, words = node.text, node.operands, self.vocabulary
        named = kind != "at" or (operands and operands[0].kind in ("name", "text", "number"))
        if not named or len(operands) != OVER_PLACES[kind].count(",") + 1:
            quotes = ", with the place's name in quotes unless it is one word" * (kind == "at")
            raise ModelError(f"for {node.found}, write {kind}({OVER_PLACES[kind]}){quotes}.")
        place = None
        if kind == "at":
            spelt = [name for name in places.names if spell_out(name) == operands[0].text]
            is_name = operands[0].kind == "name" and spelt and operands[0].text not in places.names
            place = places.index(spelt[0] if is_name else operands[0].text)
        formula = Formula.of(_Reader(words, []).term(operands[-1]))
        used = tuple(needed_by([formula], words.measured).items())
        return Quantity(kind, over=OverPlaces(formula, used, place))

    def _quantity(self, node: Node) -> Quantity:
        kind, operands = node.text, node.operands
        if kind == "mass" and not operands:
            return Quantity(kind)
        if len(operands) != QUANTITIES[kind].count(",") + 1:
            raise ModelError(
                f"{node.found} is given {len(operands)} argument{'s' * (len(operands) != 1)}. "
                f"Write {kind}({QUANTITIES[kind]}), where S is a subsystem."
            )
        index = self._subsystem(node)
        if kind == "quantile":
            share = self.term(operands[1]).value
            if share is None or not 0 <= share <= 1:
                raise ModelError(f"the share in {node.found} must be a fixed number from 0 to 1.")
            return Quantity(kind, index, share)
        if kind != "average":
            return Quantity.of(kind, index, self.vocabulary.domains[index])
        inner = _Reader(self.vocabulary, ["u", "x"] if "x" in self.variables else ["u"])
        formula = Formula.of(inner.term(operands[1]))
        if any(self.vocabulary.measured[number].is_local for number in formula.inputs):
            raise ModelError(f"{node.found} holds another average that uses x. Take that outside.")
        return Quantity(kind, index, formula=formula)

    def _subsystem(self, call: Node) -> int:
        node, names = call.operands[0], self.vocabulary.names
        if node.kind in ("name", "text", "number"):
            for spelling in (list(names), [spell_out(name) for name in names]):
                if node.text.strip() in spelling:
                    return spelling.index(node.text.strip())
        if node.kind in ("name", "text") and node.text not in SLOTS:
            raise ModelError(f"{node.found} is not a subsystem. {suggest(node.text, names)}")
        example = names[0] if names[0].isidentifier() else f"'{names[0]}'"
        product = " Write * for a product." if call.text in self.values else ""
        raise ModelError(
            f"{call.found} takes a subsystem's name first, in quotes unless it is one word: "
            f"{call.text}({QUANTITIES[call.text].replace('S', example)}).{product}"
        )


def _noise_meant(call: Node, values: Mapping[str, float]) -> tuple[str, str] | None:
    """For a call that was meant as a draw: what is wrong with it, and the noise to declare."""
    kind, operands = call.text, call.operands
    if kind in values and len(operands) == 1:  # a parameter, with * left out
        return None
    if kind in OTHER_NAMES:
        return "is not a function", OTHER_NAMES[kind]
    of_z = kind in _DENSITIES and operands[:1] and names_in(operands[0]) - values.keys() == {"z"}
    as_draw = kind in NOISES and len(operands) <= NOISES[kind].count(",") + 1
    if not (of_z or as_draw or kind == "choice"):
        return None
    given = operands[1:] if of_z else operands
    shown = "normal(0, 1)" if kind not in NOISES else f"{kind}({NOISES[kind]})"
    if kind in NOISES and given and all(node.kind in ("name", "number") for node in given):
        shown = f"{kind}({', '.join(node.text for node in given)})"
    return "is the height of a density, not a draw" if of_z else "cannot draw here", shown
