"""The real data sets that the Fit view offers. The manual's tutorial uses the same files."""

from functools import cache

from mpcm_core import Model

from .. import MANUAL

FIT_EXAMPLES = {
    "influenza": "Boys in bed on 14 days of an outbreak. How contagious was it?",
    "wages": "Eight yearly waves of 545 men. You supply the file, which one command fetches.",
}


@cache
def fit_example(name: str) -> Model:
    return Model.from_toml((MANUAL / "examples" / f"{name}.toml").read_bytes())


def credit(model: Model) -> str:
    """Where an example's data are from, if the model still has its description and any data."""
    known = any(model.description == fit_example(name).description for name in FIT_EXAMPLES)
    return model.description.rpartition("\n\n")[2] if known and model.observations else ""
