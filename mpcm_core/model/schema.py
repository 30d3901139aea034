"""A model's parts, to and from the plain tables of a model file."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

from ..errors import ModelError, Place, quote
from ..formula import spell_out
from . import fields, structure
from .domain import Domain, checked_domain
from .observations import READING_KEYS
from .parts import Initial, Interaction, Parameter, Run, Subsystem, Table
from .places import PLACE_FILES, Places, checked_places
from .run_settings import setting_names

FORMAT = 1
_TOP_KEYS = ("format", "title", "description", "parameters", "subsystem", "interaction", "run")
_DEFINITIONS = ("noise", "quantities")
_PLACE_KEYS = ("partner_from", "to", "preference")
_DATA_KEYS = ["samples", "smoothing", "place", "table", *READING_KEYS]

# Turns `initial = { samples = ... }` or `{ table = ... }` into a table on the given domain, or into
# one for each place.
DataReader = Callable[[dict[str, Any], Domain], Table | Mapping[str, Table]]


class Files(Protocol):
    """Reads the files that a model names."""

    def places(self, entry: Mapping[str, Any], taken: Collection[str]) -> Places:
        """The places of a map or of tables. No value of theirs may have a name that is `taken`."""

    def initial(
        self, entry: dict[str, Any], domain: Domain, places: Places | None
    ) -> Table | Mapping[str, Table]: ...


class Parts(NamedTuple):
    """The arguments of `Model`, in its order."""

    subsystems: Sequence[Subsystem]
    interactions: Sequence[Interaction]
    parameters: Sequence[Parameter]
    title: str
    description: str
    run: Run
    noise: Mapping[str, str]
    quantities: Mapping[str, str]
    observations: Sequence[Mapping[str, Any]] = ()
    places: Places | Mapping[str, Any] | None = None


def _blocks(document: Mapping[str, Any], key: str) -> list[Any]:
    blocks = document.get(key, [])
    if not isinstance(blocks, list | tuple):
        raise ModelError(f"Each {key} must begin with [[{key}]], in double brackets.", (key,))
    return list(blocks)


def _parameters(entries: object) -> list[Parameter]:
    if not isinstance(entries, Mapping):
        raise ModelError("Parameters must be listed under [parameters].", ("parameters",))
    parts = []
    for name, entry in entries.items():
        if isinstance(entry, Mapping):
            what, keys = f'Parameter "{structure.parameter_name(name)}"', ("value", "min", "max")
            parts.append(
                Parameter(name, **fields.table(entry, what, ("parameters", name), keys, ["value"]))
            )
        else:
            parts.append(Parameter(name, entry))
    return parts


def _initial_table(
    block: dict[str, Any],
    what: str,
    place: Place,
    read_data: DataReader | None,
    parameters: Sequence[Parameter],
) -> Table | Mapping[str, Table]:
    what, here = f"{what}: initial", (*place, "initial")
    points = ("states", "densities")
    entry = fields.table(block["initial"], what, here, (*_DATA_KEYS, *points, "note", "size"))
    if not entry.keys() & set(_DATA_KEYS):
        return Table(**fields.table(entry, what, here, (*points, "note", "size"), points))
    if read_data is None:
        raise ModelError(
            f"{what} names a data file, which only a model opened from disk may do. Upload the "
            "data in the editor, or put it inside the model with `mpcm check MODEL --out FILE`.",
            here,
        )
    values = {part.name: part.value for part in structure.parameters(parameters)}
    ends = block.get("domain", (0, 1))
    periodic = block.get("periodic") is True
    domain = checked_domain(ends, f"{what}: domain", (*place, "domain"), values, periodic)
    try:
        return read_data(entry, domain)
    except ModelError as error:
        raise ModelError(f"{what}: {error}", here) from None


def _by_place(
    block: dict[str, Any],
    what: str,
    place: Place,
    read_data: DataReader | None,
    parameters: Sequence[Parameter],
) -> dict[str, Any]:
    about, here = f"{what}: initial", (*place, "initial")
    entries = fields.table(block["initial"], about, here, ["by_place"])["by_place"]
    if not isinstance(entries, Mapping):
        raise ModelError(f"{about}: by_place must give a density for each place's name.", here)
    if any(isinstance(entry, Mapping) and "place" in entry for entry in entries.values()):
        raise ModelError(f"{about}: give either by_place, or samples with place.", here)
    return {
        name: _initial_table(
            {**block, "initial": entry}, f"{what} in {quote(name)}", place, read_data, parameters
        )
        if isinstance(entry, Mapping)
        else entry
        for name, entry in entries.items()
    }


def _subsystem(
    index: int, entry: object, read_data: DataReader | None, parameters: Sequence[Parameter]
) -> Subsystem:
    what, place = f"Subsystem {index + 1}", ("subsystem", index)
    keys = ("name", "initial", "domain", "mass", "label", "periodic")
    block = fields.table(entry, what, place, keys, required=keys[:2])
    if isinstance(block["initial"], Mapping) and "by_place" in block["initial"]:
        block["initial"] = _by_place(block, what, place, read_data, parameters)
    elif isinstance(block["initial"], Mapping):
        if "samples" in block["initial"]:
            block.setdefault("mass", 1.0)
        block["initial"] = _initial_table(block, what, place, read_data, parameters)
    return Subsystem(**block)


def _interaction(index: int, entry: object) -> Interaction:
    what, place = f"Interaction {index + 1}", ("interaction", index)
    keys = ("agent", "phi", "partner", "target", "rate", "partner_phi", "effect", *_PLACE_KEYS)
    dies = isinstance(entry, Mapping) and entry.get("effect", "move") not in ("move", "birth")
    travels = isinstance(entry, Mapping) and "to" in entry
    return Interaction(
        **fields.table(entry, what, place, keys, keys[: 1 if dies or travels else 2])
    )


def _run(entry: object) -> Run:
    block = fields.table(entry, "[run]", ("run",), ("t_end", "method", *setting_names()))
    return Run(block.pop("t_end", Run.t_end), block.pop("method", Run.method), block)


def _places(document: Mapping[str, Any], files: Files) -> Places | None:
    entry = document.get("places")
    if not isinstance(entry, Mapping) or entry.keys().isdisjoint(PLACE_FILES):
        return checked_places(entry)
    tables = (document.get(key) for key in ("parameters", *_DEFINITIONS))
    taken = {spell_out(name) for own in tables if isinstance(own, Mapping) for name in own}
    return files.places(entry, taken)


def read_parts(document: Mapping[str, Any], files: Files | None = None) -> Parts:
    """The parts that a file's tables describe. Without `files`, those that it names are refused."""
    # The version comes first: a later format's new keys are not spelling mistakes.
    if isinstance(document, Mapping):
        version = fields.whole(document.get("format", 1), "format", ("format",), 1, 10**9)
        if version > FORMAT:
            raise ModelError(
                f"The model has format {version}, and this release reads up to format {FORMAT}. "
                "Upgrade MPCM.",
                ("format",),
            )
    keys = *_TOP_KEYS, *_DEFINITIONS, "observation", "places"
    document = fields.table(document, "The model", (), keys)
    subsystems, interactions = _blocks(document, "subsystem"), _blocks(document, "interaction")
    structure.check_count(len(subsystems), "subsystem")
    structure.check_count(len(interactions), "interaction")
    parameters = _parameters(document.get("parameters", {}))
    places, read_data = document.get("places"), None
    if files is not None:
        places = _places(document, files)
        read_data = partial(files.initial, places=places)
    return Parts(
        noise=document.get("noise", {}),
        quantities=document.get("quantities", {}),
        observations=_blocks(document, "observation"),
        places=places,
        title=document.get("title", ""),
        description=document.get("description", ""),
        parameters=parameters,
        run=_run(document.get("run", {})),
        interactions=[_interaction(index, entry) for index, entry in enumerate(interactions)],
        subsystems=[
            _subsystem(index, entry, read_data, parameters)
            for index, entry in enumerate(subsystems)
        ],
    )


def _present(**entries: Any) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if value is not None}


def _initial_entry(initial: Initial, with_size: bool) -> Any:
    if isinstance(initial, Mapping):
        return {"by_place": {name: _initial_entry(own, with_size) for name, own in initial.items()}}
    if not isinstance(initial, Table):
        return initial
    return _present(
        note=initial.note or None,
        size=initial.size if with_size else None,
        states=list(initial.states),
        densities=list(initial.densities),
    )


def _interaction_entry(part: Interaction) -> dict[str, Any]:
    return _present(
        agent=part.agent,
        partner=part.partner,
        phi=None if part.effect == "death" else part.phi,
        rate=part.rate,
        target=part.target,
        partner_phi=part.partner_phi,
        effect=None if part.effect == "move" else part.effect,
        partner_from=None if part.partner_from == "here" else part.partner_from,
        to=None if part.to == "here" else part.to,
        preference=part.preference,
    )


def write_parts(model: Parts, with_method: bool = True) -> dict[str, Any]:
    """The tables of a model file. They hold only what JSON can, so infinity is text.

    Keys that are newer than format 1 appear only where they are used, because sweep journals know
    their model by these tables.
    """
    parameters = {
        part.name: part.value
        if part.min is None and part.max is None
        else _present(value=part.value, min=part.min, max=part.max)
        for part in model.parameters
    }
    subsystems = [
        _present(
            name=part.name,
            label=part.label or None,
            domain=[str(end) if end in (-math.inf, math.inf) else end for end in part.domain],
            periodic=part.periodic or None,
            initial=_initial_entry(part.initial, bool(model.observations)),
            mass=part.mass,
        )
        for part in model.subsystems
    ]
    method = str(model.run.method) if with_method else None
    return _present(
        format=FORMAT,
        title=model.title or None,
        description=model.description or None,
        parameters=parameters,
        noise=dict(model.noise) or None,
        quantities=dict(model.quantities) or None,
        places=model.places.to_dict() if isinstance(model.places, Places) else model.places,
        subsystem=subsystems,
        interaction=[_interaction_entry(part) for part in model.interactions],
        observation=[dict(part) for part in model.observations] or None,
        run=_present(t_end=model.run.t_end, method=method) | dict(model.run.settings),
    )
