"""The data files of one visit. They stay in its memory, and never enter the workspace."""

import os
from itertools import count
from pathlib import PurePosixPath

from mpcm_core import Model, ModelError
from mpcm_core.model import Observation

from ...jobs.fitting import Sources
from ...jobs.limits import MEGABYTE, flag
from ...jobs.visit import Visit


class Files:
    """Each is held under the name that observations know it by."""

    def __init__(self, visit: Visit) -> None:
        self._limit = visit.limits.upload
        self._served = [own for model in visit.models.values() for own in model.observations]
        self._held: dict[str, tuple[int, bytes]] = {}
        self._serials = count()

    def content(self, name: str) -> bytes | None:
        return self._held[name][1] if name in self._held else None

    def hold(self, name: str, content: bytes, model: Model) -> None:
        """Files that the model does not name make room, if room is needed."""
        if self.content(name) == content:
            return
        held = self._held | {name: (next(self._serials), content)}
        needed = {name, *(own.file for own in model.observations)}
        for kept in (held, {own: file for own, file in held.items() if own in needed}):
            size = sum(len(file) for _, file in kept.values())
            if size <= self._limit * MEGABYTE:
                self._held = kept
                return
        raise ModelError(
            f"The data files have {size / MEGABYTE:,.1f} MB together, and this server's limit is "
            f"{self._limit:,} MB ({flag('upload')}). Save only the columns that you need."
        )

    def name_for(self, name: str, content: bytes, others: list[Observation]) -> str:
        """A name under which a file does not replace one that `others` are read from."""
        used, path = {own.file for own in others}, PurePosixPath(name)
        names = (f"{path.stem} ({k}){path.suffix}" if k > 1 else name for k in count(1))
        return next(n for n in names if n not in used or self.content(n) in (None, content))

    def missing(self, model: Model) -> list[str]:
        """The files that the visitor has yet to send."""
        absent = (
            own.file
            for own in self._located(model)
            if own.file
            and own.file not in self._held
            and not (own.folder and os.path.isfile(own.folder / own.file.replace("\\", "/")))
        )
        return list(dict.fromkeys(absent))

    def sources(self, model: Model) -> Sources:
        names = {own.file for own in model.observations} & self._held.keys()
        return Sources(model, self._located(model), {name: self._held[name][1] for name in names})

    def key(self, model: Model) -> object:
        """Equal for models that differ at most in their parameters' values, with the same data."""
        serials = [self._held.get(own.file, (None,))[0] for own in model.observations]
        parts = model.subsystems, model.interactions, model.noise, model.quantities, model.places
        return parts, tuple(model.values), model.observations, serials

    def _located(self, model: Model) -> tuple[Observation, ...]:
        """A link knows no folder, but an observation that the server itself offers has one."""
        return tuple(
            next((served for served in self._served if served == own), own)
            for own in model.observations
        )
