"""Models from disk: the examples, and users' files with the data that they name."""

import os
import warnings
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import ModelError, quote, suggest
from ..model import MAX_FILE_BYTES, Domain, Model, Observation, Places, Table, read_parts, read_toml
from ..model.samples import Fit
from .files import read_bytes, write_bytes

if TYPE_CHECKING:
    from .places import FoundPlaces

_PACKAGE = Path(__file__).parents[1]
# A wheel carries assets/examples inside this package; a checkout keeps it at the top.
_INSTALLED = _PACKAGE / "example_files"
EXAMPLES = _INSTALLED if _INSTALLED.is_dir() else _PACKAGE.parent / "assets" / "examples"
EXAMPLE_GROUPS: Mapping[str, tuple[str, ...]] = {
    "The paper, and where its method fails": (
        "left", "right", "away", "toward", "two-subsystems", "five-subsystems",
        "naive-drift", "breakdown",
    ),
    "Opinion": (
        "consensus", "bounded-confidence", "local-mean", "noisy-opinions", "town-and-country",
    ),
    "Politics": ("campaign",),
    "Wealth and skill": ("wealth", "pareto", "learning"),
    "Crime": ("crime", "spillover", "hot-spots"),
    "Epidemics": ("epidemic", "age-groups"),
    "Gases": ("kac",),
    "Biology": ("selection", "alignment"),
}  # fmt: skip


@cache
def example_names() -> tuple[str, ...]:
    """The names of the examples: the paper's six, then the rest by field."""
    return tuple(name for names in EXAMPLE_GROUPS.values() for name in names)


@dataclass
class _Files:
    """The files beside a model. Reports go to the lists, or else become warnings."""

    folder: Path
    fits: list[Fit] | None
    found: "list[FoundPlaces] | None"
    left_out: tuple[str, ...] = ()

    def places(self, entry: Mapping[str, Any], taken: Collection[str]) -> Places:
        from .places import read_places  # Most models never need its imports.

        found = read_places(entry, self.folder, taken)
        self.left_out = found.left_out
        if self.found is not None:
            self.found.append(found)
        elif found.warnings:
            warnings.warn(f"[places]: {' '.join(found.warnings)}", stacklevel=2)
        return found.places

    def initial(
        self, entry: dict[str, Any], domain: Domain, places: Places | None
    ) -> Table | Mapping[str, Table]:
        from .data import read_initial

        fit = read_initial(entry, domain, self.folder, places, self.left_out)
        if self.fits is not None:
            self.fits.append(fit)
        elif fit.warning:
            warnings.warn(f"{entry.get('samples') or entry['table']}: {fit.warning}", stacklevel=2)
        return fit.by_place or fit.table


def _load_file(
    path: Path, fits: list[Fit] | None = None, places: "list[FoundPlaces] | None" = None
) -> Model:
    document = read_toml(read_bytes(path, MAX_FILE_BYTES, "model file"))
    parts, folder = read_parts(document, _Files(path.parent, fits, places)), path.parent.absolute()
    observations = [
        Observation(entry, folder) if isinstance(entry, Mapping) else entry
        for entry in parts.observations
    ]
    return Model(*parts._replace(observations=observations))


@cache
def _load_example(name: str) -> Model:
    return _load_file(EXAMPLES / f"{name}.toml")


def load_model(
    source: str | os.PathLike[str],
    *,
    fits: list[Fit] | None = None,
    places: "list[FoundPlaces] | None" = None,
) -> Model:
    """The example of that name, or else the model file at that path.

    Rows that a data file loses are warned of, unless `fits` is a list to take the full reports.
    `places` does the same for a map and for tables of places and links.
    """
    if isinstance(source, str) and source in example_names():
        return _load_example(source)
    if not isinstance(source, str | os.PathLike):
        raise ModelError(f"load_model takes an example's name or a path, not {quote(source)}.")
    if not os.path.exists(source):
        raise ModelError(
            f"{quote(source, 200)} is neither a file nor an example. "
            f"{suggest(Path(source).stem, example_names())}"
        )
    return _load_file(Path(source), fits, places)


def _seen_from(folder: Path, observation: Observation) -> Observation:
    if (key := observation.file_key) is None or observation.folder is None:
        return observation
    name = os.path.realpath(observation.folder / observation[key].replace("\\", "/"))
    with suppress(ValueError):  # No relative path leads to another drive.
        name = os.path.relpath(name, folder.resolve())
    return observation.changed(**{key: Path(name).as_posix()})


def save_model(model: Model, path: Path) -> None:
    """Write a model file, from which the files of its observations are still found."""
    observations = tuple(_seen_from(path.parent, each) for each in model.observations)
    content = replace(model, observations=observations).to_toml().encode()
    if len(content) > MAX_FILE_BYTES:
        raise ModelError(
            f"With its data inside, the model takes {len(content) / 2**20:.1f} MB, and one above "
            f"{MAX_FILE_BYTES // 2**20} MB cannot be opened. Keep the data in their own files."
        )
    write_bytes(path, content)


def example_title(name: str) -> str:
    """An example's title, without the cost of checking its model."""
    return str(read_toml((EXAMPLES / f"{name}.toml").read_bytes())["title"])
