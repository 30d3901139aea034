"""Checks on single values, for the parts of a model and the settings of a method."""

import math
import unicodedata
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

from ..errors import ModelError, Place, quote, suggest
from .limits import MAX_PLACE_NAME_LENGTH


def _shown(value: object) -> str:
    if isinstance(value, int) and abs(value) > 1e30:
        return "too large"
    return quote(value) if isinstance(value, str) else quote(value)[1:-1]


def number(
    value: object, what: str, place: Place = (), low: float = -math.inf, high: float = math.inf
) -> float:
    """`value` as a float, if it is a finite number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ModelError(f"{what} is {_shown(value)}, and must be a number.", place)
    if not abs(value) <= 1e308:  # type: ignore[operator]
        raise ModelError(f"{what} is {_shown(value)}, and must be a finite number.", place)
    result = float(value)
    if not low <= result <= high:
        bound = f"at least {low:,.12g}" if result < low else f"at most {high:,.12g}"
        raise ModelError(f"{what} is {result:,.12g}, and must be {bound}.", place)
    return result


def positive(value: object, what: str, place: Place = (), high: float = math.inf) -> float:
    """`value` as a float, if it is above 0 and at most `high`."""
    result = number(value, what, place, high=high)
    if result <= 0:
        raise ModelError(f"{what} is {result:g}, and must be above 0.", place)
    return result


def whole(value: Any, what: str, place: Place, low: int, high: int) -> int:
    """`value` as an int, if it is a whole number from `low` to `high`; 1e5 is one."""
    if not number(value, what, place, low, high).is_integer():
        raise ModelError(f"{what} is {value}, and must be a whole number.", place)
    return int(value)


def text(value: object, what: str, place: Place, limit: int) -> str:
    """`value`, if it is text of at most `limit` characters that any file can hold."""
    if not isinstance(value, str):
        raise ModelError(f"{what} is {_shown(value)}, and must be text in quotes.", place)
    if len(value) > limit:
        raise ModelError(f"{what} has {len(value)} characters, and the limit is {limit}.", place)
    if not value.isprintable():
        for letter in value:
            if letter not in "\t\n\r" and unicodedata.category(letter) in ("Cc", "Cs"):
                raise ModelError(f"{what} holds the control character {letter!r}.", place)
    return value


def place_name(name: object, what: str, place: Place) -> str:
    """A place's name as one line of text. A whole number, such as a postcode, is one too."""
    if isinstance(name, Integral) and not isinstance(name, bool):
        return str(name)
    line = " ".join(text(name, what, place, MAX_PLACE_NAME_LENGTH).split())
    if not line:
        raise ModelError(f"{what} is empty. Give every place a name.", place)
    return line


def choice(value: object, what: str, place: Place, options: Iterable[str]) -> str:
    """`value`, if it is one of `options`."""
    options = tuple(options)
    if not isinstance(value, str) or value not in options:
        raise ModelError(f"{what} {_shown(value)} is unknown. {suggest(value, options)}", place)
    return value


def table(
    value: object, what: str, place: Place, known: Iterable[str], required: Iterable[str] = ()
) -> dict[str, Any]:
    """`value` as a dict, if it has only `known` keys, and all the `required` ones."""
    if not isinstance(value, Mapping):
        raise ModelError(f"{what} is {_shown(value)}, and must be a table of keys.", place)
    known = tuple(known)
    for key in value:
        if key not in known:
            raise ModelError(f"{what}: unknown key {quote(key)}. {suggest(key, known)}", place)
    for key in required:
        if key not in value:
            raise ModelError(f"{what}: the key {quote(key)} is missing. Add it.", (*place, key))
    return dict(value)
