"""Numbers and formulas as the text in a form's fields, which may be half typed."""

import re
from collections.abc import Mapping

from mpcm_core import ModelError
from mpcm_core.errors import quote
from mpcm_core.formula import QUANTITY_CALLS, RESERVED, compile_formula, spell_out
from mpcm_core.model import Domain, fields

UNIT = Domain(0.0, 1.0)
_QUANTITIES = "|".join(QUANTITY_CALLS)
# The parser cannot serve here, since it stops at the first mistake. Numbers and calls are matched
# so that the e3 of 1e3, or the beta of beta(u, 2, 2), is not taken for a name. Nor is the
# subsystem in mean(people), or the place in at(north, ...).
_WORD = re.compile(
    rf"""(?P<quantity>(?:{_QUANTITIES})\s*+\(\s*+)(?P<of>"[^"]*+"|'[^']*+'|\w++)|"""
    r"""(?P<at>at\s*+\(\s*+)(?P<place>"[^"]*+"|'[^']*+'|\w++)|"""
    r"[0-9.]++(?:[eE][-+−]?[0-9]+)?|(?P<name>[^\W\d⁰¹²³⁴-⁹][^\W⁰¹²³⁴-⁹]*+)(?P<call>\s*+\()?"
)


def text_of(value: str | float | None) -> str:
    """What a field shows for a value. Reading it back gives the same number to the last digit."""
    if value is None or isinstance(value, str):
        return value or ""
    return repr(float(value)).removesuffix(".0")


def span(domain: Domain) -> str:
    return f"[{domain[0]:.10g}, {domain[1]:.10g}]"


def read_number(text: str, what: str) -> float:
    """The number in a field, which may be a sum such as 1/3 or 2*pi."""
    try:
        value = compile_formula(text, []).constant
    except ModelError:
        shown = quote(text) if text.strip() else "empty"
        hint = "Write decimals with a point, as in 0.5." if "," in text else "Type a number."
        raise ModelError(f"{what} is {shown}. {hint}") from None
    return fields.number(value, what)


def is_infinite(text: str) -> bool:
    return text.strip().lstrip("+-−").strip().lower() in ("inf", "infinity", "∞")


def read_end(text: str, what: str) -> str | float:
    """An end of a domain: a number, inf, or a formula in the parameters."""
    if not mentioned(text) and not is_infinite(text):
        return read_number(text, what)
    return text.strip()


def read_formula(text: str) -> str | float:
    """A field's formula; but a plain number as a number, as one would write it in a file."""
    try:
        number = float(text)
    except ValueError:
        return text
    return number if text_of(number) == text.strip() and text.strip()[-1].isdigit() else text


def mentioned(text: str) -> list[str]:
    """The variables, constants and parameters in a formula, in their order."""
    words = (found for found in _WORD.finditer(text) if found["name"] and not found["call"])
    return list(dict.fromkeys(spell_out(found["name"]) for found in words))


def measured(text: str) -> set[str]:
    """The subsystems whose quantities a formula takes."""
    return {found["of"].strip("'\"") for found in _WORD.finditer(text) if found["of"]}


def substituted(text: str, replacements: Mapping[str, str]) -> str:
    """A formula with some of its names replaced all at once, and brackets where they are needed."""

    def replacement(found: re.Match[str]) -> str:
        name = spell_out(found["name"] or "")
        if found["call"] or name not in replacements:
            return found[0]
        if (new := replacements[name]).isidentifier():
            return new
        before, after = text[: found.start()].rstrip()[-1:], text[found.end() :].lstrip()[:1]
        return new if before in "(," and after in ",)" else f"({new})"

    return _WORD.sub(replacement, text)


def with_subsystems_renamed(text: str, names: Mapping[str, str]) -> str:
    """A formula whose quantities follow some subsystems to their new names."""

    def replacement(found: re.Match[str]) -> str:
        if not found["of"] or (new := names.get(found["of"].strip("'\""))) is None:
            return found[0]
        return found["quantity"] + as_argument(new)

    return _WORD.sub(replacement, text)


def with_places_renamed(text: str, names: Mapping[str, str]) -> str:
    """A formula whose at(...) follows some places to their new names."""

    def replacement(found: re.Match[str]) -> str:
        if not found["place"] or (new := names.get(found["place"].strip("'\""))) is None:
            return found[0]
        return found["at"] + as_argument(new)

    return _WORD.sub(replacement, text)


def as_argument(name: str) -> str:
    """A subsystem's or a place's name as a quantity takes it."""
    if name.isidentifier() and name not in RESERVED:
        return name
    return f'"{name}"' if "'" in name else f"'{name}'"


def to_unit(variable: str, domain: Domain) -> str:
    """A formula that runs from 0 to 1 as the variable crosses its domain."""
    low, high = domain
    shifted = f"{variable} {'-' if low > 0 else '+'} {abs(low):.15g}" if low else variable
    return shifted if high - low == 1 else substituted(f"s / {high - low:.15g}", {"s": shifted})


def from_unit(formula: str, domain: Domain) -> str:
    """The inverse of `to_unit`, applied to a formula."""
    low, high = domain
    if domain == UNIT:
        return formula
    whole = re.fullmatch(r"\w+(\((?:[^()]|\([^()]*\))*\))?", formula)
    scaled = f"{high - low:.15g} * {formula if whole else f'({formula})'}"
    return f"{low:.15g} + {scaled}" if low else scaled
