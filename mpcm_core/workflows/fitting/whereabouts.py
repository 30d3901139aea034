"""Which place data are from. The empty name stands for all places together."""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...errors import ModelError, quote
from ...model import Model
from ...numerics import Flags, Indices
from ...results import Densities

Solved = TypeVar("Solved", bound=Densities)


def seen_in(solution: Solved, place: str | None) -> Solved:
    return solution.at(place) if place else solution


def in_words(place: str) -> str:
    """The end of the name of a wave or a series."""
    return f" in {quote(place)}" if place else ""


class Whereabouts(NamedTuple):
    """Row r is from the place `names[codes[r]]`, or has none if its code is -1."""

    codes: Indices
    names: tuple[str, ...]

    @staticmethod
    def of(place: Any, count: int, what: str) -> "Whereabouts":
        """For `count` rows, from None, one name, or a name for each."""
        if place is None:
            return Whereabouts(np.zeros(count, np.int64), ("",))
        import pandas as pd

        from ...io.data import place_text

        given = np.asarray(place, object)
        if given.ndim and given.shape != (count,):
            raise ModelError(f"{what} has {count:,} values but {given.size:,} places.")
        try:
            codes, distinct = pd.factorize(given.ravel())
        except TypeError:
            raise ModelError(f"{what}: a place must be a name or a number.") from None
        names = tuple(map(place_text, distinct))
        codes = np.where(np.array([*map(bool, names), False])[codes], codes, -1)
        return Whereabouts(np.broadcast_to(codes, count), names)

    def only(self, kept: Flags) -> "Whereabouts":
        return self._replace(codes=self.codes[kept])

    def split(self, model: Model, what: str) -> dict[str, Indices]:
        """The rows of each place that has some, by the model's names and in its order."""
        if self.names == ("",):
            return {"": np.arange(len(self.codes))}
        from ...io.data import PlaceFinder

        used = np.unique(self.codes).tolist()
        if model.places is None:
            raise ModelError(
                f"{what} is from the place {quote(self.names[used[0]])}, and the model has no "
                "places. Add them, or leave place out."
            )
        finder, numbers = PlaceFinder(model.places.names), np.zeros(len(self.names), np.int64)
        numbers[used] = [finder.number(self.names[code], what) for code in used]
        order = np.argsort(numbers[self.codes], kind="stable")
        present, firsts = np.unique(numbers[self.codes][order], return_index=True)
        names = (model.places.names[number] for number in present.tolist())
        return dict(zip(names, np.split(order, firsts[1:]), strict=True))
