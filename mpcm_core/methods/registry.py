"""The methods by name, for model files, links and the command line."""

from dataclasses import fields as dataclass_fields
from functools import partial
from typing import Any

from ..errors import ModelError, quote, suggest
from ..model import Model, fields, register_method
from .base import Method
from .collocation.method import MPCM
from .galerkin.method import Galerkin
from .stochastic.method import Agents, Hybrid, TauLeaping

METHODS: dict[str, type[Method]] = {
    kind.name: kind for kind in (MPCM, Galerkin, TauLeaping, Hybrid, Agents)
}


def _settings_of(kind: type[Method]) -> list[str]:
    return [field.name for field in dataclass_fields(kind)]


def make_method(name: str, /, **settings: Any) -> Method:
    """The method of that name, with those settings."""
    kind = METHODS[fields.choice(name, "The method", ("method",), METHODS)]
    known = _settings_of(kind)
    for key in settings:
        if key not in known:
            raise ModelError(
                f"{kind.label} has no setting {quote(key)}. {suggest(key, known)}", ("method", key)
            )
    return kind(**settings)


def method_for(model: Model, name: str | None = None, /, **settings: Any) -> Method:
    """The model's own method, or the one named, with the settings of `[run]` and then these.

    MPCM is the method of a model that names none. Galerkin stands in if MPCM cannot take it,
    and for places.
    """
    if name is None and not model.run.names_method and (model.places or MPCM().refusal(model)):
        name = Galerkin.name
    name = fields.choice(name or model.run.method, "The method", ("method",), METHODS)
    own = {
        key: at
        for key, at in dict(model.run.settings).items()
        if key in _settings_of(METHODS[name])
    }
    return make_method(name, **{**METHODS[name].defaults_for(model), **own, **settings})


def check_takes(method: Method, model: Model) -> None:
    """Refuse a model that the method cannot take, and name the methods that can."""
    if (reason := method.refusal(model)) is not None:
        able = [kind for kind in (Galerkin, Agents) if kind().refusal(model) is None]
        names = " or ".join(kind.label for kind in able if kind.label not in reason)
        raise ModelError(f"{reason} Use the method {names}." if names else reason, ("method",))


def _checked_settings(kind: type[Method], /, **settings: Any) -> dict[str, Any]:
    return kind(**settings).settings()


for _name, _kind in METHODS.items():
    register_method(_name, _settings_of(_kind), partial(_checked_settings, _kind))
