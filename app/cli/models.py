"""`mpcm examples` and `mpcm check`."""

import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from .data_report import show_fit
from .options import Assignments, ModelSource, open_model
from .places import show_places
from .terminal import say

if TYPE_CHECKING:
    from mpcm_core import Model
    from mpcm_core.io import FoundPlaces
    from mpcm_core.model.samples import Fit

_MOST_NOTES = 12


def examples() -> None:
    """List the examples by field, one a line."""
    from mpcm_core.io import EXAMPLE_GROUPS, example_names, example_title

    titles = {name: example_title(name) for name in example_names()}
    name_width, title_width = max(map(len, titles)), max(map(len, titles.values()))
    for field, names in EXAMPLE_GROUPS.items():
        for name in names:
            say(f"{name:<{name_width}}  {titles[name]:<{title_width}}  {field}")


def show_data_notes(model: "Model", fits: "Sequence[Fit]" = ()) -> None:
    """Say what went into each density that came from data, and what was left out."""
    from mpcm_core import Table
    from mpcm_core.model import head_count_notice

    for part in model.subsystems:
        by_place = part.initial if isinstance(part.initial, Mapping) else {}
        split = [fit for fit in fits if by_place and fit.by_place == dict(by_place)]
        densities: dict[str, object] = {
            f"{part.name} in {name}": own for name, own in by_place.items() if not split
        }
        densities[part.name] = split[0].table if split else part.initial
        noted = [(k, own) for k, own in densities.items() if isinstance(own, Table) and own.note]
        for name, table in noted[:_MOST_NOTES]:
            say(f"Data for {name}. {table.note}")
            if fit := next((fit for fit in fits if fit.table == table), None):
                for hint in fit.hints:
                    say(hint, "yellow")
                show_fit(fit)
        if len(noted) > _MOST_NOTES:
            say(f"{len(noted) - _MOST_NOTES:,} more places have data for {part.name}.")
    if notice := head_count_notice(model):
        shares = (initial.mass / model.total_mass for initial in model.initials)
        masses = ", ".join(f"{share:.6g}" for share in shares)
        say(f"{notice} As shares, the masses are {masses}.", "yellow")
        warnings.filterwarnings("ignore", re.escape(notice))  # `solve` would say it again.


def _show_observations(model: "Model") -> None:
    from mpcm_core.workflows.fitting import gather

    evidence = gather(model)
    for note in evidence.notes:
        say(note)
    for warning in evidence.warnings:
        say(warning, "yellow")


def check(
    source: ModelSource,
    assignments: Assignments = None,
    out: Annotated[
        Path | None,
        Option(metavar="FILE.toml", help="Also write the model with its data inside it."),
    ] = None,
) -> None:
    """Check a model without solving it, and show how it is understood."""
    from mpcm_core.io import check_destination, save_model

    if out is not None:
        check_destination(out, (".toml",))
    fits: list[Fit] = []
    found: list[FoundPlaces] = []
    model = open_model(source, assignments, fits, found)
    model.check_until(model.run.t_end)
    say(f"{model.title or source}: the model is valid.", "bold")
    if model.parameters:
        say("Parameters: " + ", ".join(f"{name} = {at:g}" for name, at in model.values.items()))
    show_places(model, found)
    in_all = " in all places together" if model.places else ""
    for part, (low, high), initial in zip(
        model.subsystems, model.domains, model.initials, strict=True
    ):
        states = f"[{low:g}, {high:g}]" + " on a circle" * part.periodic
        say(f"Subsystem {part.name}: states {states}, mass {initial.mass:.7g}{in_all}")
    for interaction, rule in zip(model.interactions, model.rules, strict=True):
        transfer = f", into {interaction.target}" if rule.target != rule.agent else ""
        outcomes = {"death": "dies", "birth": f"gives birth at {interaction.phi}{transfer}"}
        outcome = outcomes.get(interaction.effect, f"to {interaction.phi}{transfer}")
        if interaction.partner_phi is not None:
            outcome += f", and the partner to {interaction.partner_phi}"
        if interaction.to == "neighbour":
            outcome += ", in a linked place"
        if interaction.preference is not None:
            outcome += f" chosen with preference {interaction.preference}"
        if interaction.partner_from == "neighbours":
            outcome += ", with partners from linked places"
        say(f"{rule.label}: at rate {interaction.rate} {outcome}")
    for kind, named in (("Noise", model.noise), ("Quantity", model.quantities)):
        for name, formula in named.items():
            say(f"{kind} {name}: {formula}")
    show_data_notes(model, fits)
    if model.observations:
        _show_observations(model)
    if out is not None:
        save_model(model, out)
        say(f"Wrote {out}")
