"""Places as files gave them, with an account of how those were read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import quote_some
from ...model import Places


@dataclass(frozen=True)
class FoundPlaces:
    """`notes` say how the files were read, and `cautions` what was left out or renamed.

    `left_out` names the features of a map that have no shape. Tables skip their rows.
    """

    places: Places
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()

    @staticmethod
    def of(given: "FoundPlaces | Places") -> "FoundPlaces":
        return given if isinstance(given, FoundPlaces) else FoundPlaces(given)

    @property
    def unlinked(self) -> tuple[str, ...]:
        """The places with no link to or from another."""
        links = self.places.network
        away, linked = links.origins != links.ends, np.zeros(links.count, bool)
        linked[links.origins[away]] = linked[links.ends[away]] = True
        return tuple(self.places.names[place] for place in np.flatnonzero(~linked).tolist())

    @property
    def warnings(self) -> tuple[str, ...]:
        """The cautions, and which places have no link, unless none was meant to have one."""
        places, alone = self.places, self.unlinked
        if not alone or len(places) == 1 or (len(alone) == len(places) and not places.outlines):
            return self.cautions
        return (
            *self.cautions,
            f"No link leads to or from {quote_some(alone)}. Add links if agents should meet or "
            "travel there.",
        )

    def changed(
        self, notes: Sequence[str] = (), cautions: Sequence[str] = (), **keys: Any
    ) -> "FoundPlaces":
        """With more to say, and with other arguments of `Places`."""
        return FoundPlaces(
            replace(self.places, **keys) if keys else self.places,
            (*self.notes, *notes),
            (*self.cautions, *cautions),
            self.left_out,
        )
