"""The numbers that differ between places, and which places have them alike."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from ..errors import ModelError, quote
from ..formula import Formula, Node, Term, Translator
from ..formula import operations as ops
from ..numerics import Array, Indices
from .places import Places
from .vocabulary import reading


class _Reader(Translator):
    """Each place value becomes the input of its position."""

    def __init__(
        self, variables: list[str], parameters: Mapping[str, float], names: list[str]
    ) -> None:
        super().__init__(variables, parameters)
        self.names = names
        self.known += names

    def name(self, node: Node) -> Term:
        if node.text in self.names:
            return self.tape.input(self.names.index(node.text), ops.QUANTITY)
        return super().name(node)


def read_with_values(
    source: str | float,
    variables: list[str],
    parameters: Mapping[str, float],
    values: Mapping[str, Array],
) -> tuple[Formula, dict[int, Array]]:
    """A formula that may use place values, and a number in each place for each of its inputs."""
    formula, columns = _Reader(variables, parameters, list(values)).read(source), [*values.values()]
    return formula, {number: columns[number] for number in sorted(formula.inputs)}


def place_values(
    places: Places, parameters: Mapping[str, float], taken: Collection[str]
) -> dict[str, Array]:
    """Each value's number in every place. None of them may have a name that is `taken`."""
    found = places.coordinates
    for name in (*found, *places.values):
        if name in taken:
            raise ModelError(
                f"{quote(name)} is a value of the places, and the model uses that name for "
                "something else too. Rename one.",
                ("places", "values", name),
            )
    for name, entry in places.values.items():
        if isinstance(entry, str):
            with reading(f"[places]: {name}", entry, ("places", "values", name)):
                formula, inputs = read_with_values(entry, [], parameters, found)
                numbers = np.broadcast_to(formula.at((0, 0, 0, 0), inputs), len(places))
                if len(wrong := np.flatnonzero(~np.isfinite(numbers))):
                    raise ModelError(f"it is not finite in {quote(places.names[wrong[0]])}.")
            entry = numbers
        found[name] = np.array(np.broadcast_to(entry, len(places)), dtype=np.float64)
    return found


def alike(columns: Iterable[Array], count: int) -> tuple[Indices, Indices]:
    """Group `count` places by their numbers: each group's first place, and each place's group."""
    table = np.column_stack([np.zeros(count), *columns])
    _, firsts, groups = np.unique(table, axis=0, return_index=True, return_inverse=True)
    return firsts, groups.ravel()
