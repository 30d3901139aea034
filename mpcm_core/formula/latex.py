"""Formulas typeset as they are understood, with only the brackets that they need."""

import re

from .syntax import COMPARISONS, Node, parse

_GREEK = {
    "alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "iota", "kappa",
    "lambda", "mu", "nu", "xi", "pi", "rho", "sigma", "tau", "upsilon", "phi", "chi", "psi",
    "omega", "Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Phi", "Psi", "Omega",
}  # fmt: skip
_SIGNS = {
    "<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne",
    "and": r"\;\text{and}\;", "or": r"\;\text{or}\;",
}  # fmt: skip
_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(8)
_LEVELS = {"or": _OR, "and": _AND, "+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT}
_LEVELS.update(dict.fromkeys(COMPARISONS, _COMPARISON))


def _word(name: str) -> str:
    if name in _GREEK:
        return "\\" + name
    escaped = name.replace("_", r"\_")
    return name if len(escaped) == 1 else rf"\mathrm{{{escaped}}}"


def name_to_latex(name: str) -> str:
    """A parameter's name, with Greek letters and a subscript: `gamma_2` or `gamma2` is γ₂."""
    if found := re.fullmatch(r"([^\W\d_]+)(?:_?(\d+)|_([^\W_]+))", name):
        return f"{_word(found[1])}_{{{found[2] or _word(found[3])}}}"
    return _word(name)


def _text(words: str) -> str:
    """A subsystem's name. Only letters, digits and a few marks pass."""
    plain = re.sub(r"[^\w .,+-]", " ", words).replace("_", " ")
    return rf"\text{{{plain}}}"


def _number(text: str) -> str:
    mantissa, _, exponent = text.lower().partition("e")
    if not exponent:
        return mantissa
    power = f"10^{{{int(exponent)}}}"
    return power if mantissa == "1" else rf"{mantissa} \cdot {power}"


def _level(node: Node) -> int:
    if node.kind == "chain":
        return _LEVELS[node.operators[0]]
    if node.kind == "number" and "e" in node.text.lower():
        return _PRODUCT
    return {"not": _NOT, "negate": _SUM, "power": _POWER}.get(node.kind, _ATOM)


def _at_least(node: Node, level: int) -> str:
    text = _typeset(node)
    return text if _level(node) >= level else rf"\left({text}\right)"


def _product(node: Node) -> str:
    text = _at_least(node.operands[0], _SUM if node.operands[0].kind == "negate" else _PRODUCT)
    for index, (sign, operand) in enumerate(zip(node.operators, node.operands[1:], strict=True)):
        if sign == "/":
            above = _typeset(node.operands[0]) if index == 0 else text
            text = rf"\frac{{{above}}}{{{_typeset(operand)}}}"
        else:
            factor = _at_least(operand, _PRODUCT)
            # Side by side, two words would read as one, and a word before a bracket as a function.
            words = re.search(r"\\mathrm\{[^{}]*\}$", text) or factor.startswith(r"\mathrm")
            text += (r" \cdot " if words or re.match(r"[\d.]|\\frac", factor) else r"\,") + factor
    return text


def _call(node: Node) -> str:
    arguments = [_typeset(operand) for operand in node.operands]
    if node.text == "abs" and len(arguments) == 1:
        return rf"\left|{arguments[0]}\right|"
    if node.text in ("floor", "ceil") and len(arguments) == 1:
        return rf"\left\l{node.text} {arguments[0]}\right\r{node.text} "
    if node.text == "log10" and len(arguments) == 1:
        return rf"\log_{{10}}\left({arguments[0]}\right)"
    if node.text == "sqrt" and len(arguments) == 1:
        return rf"\sqrt{{{arguments[0]}}}"
    if node.text == "where" and len(arguments) == 3:
        condition, then, otherwise = arguments
        return (
            rf"\begin{{cases}} {then} & \text{{if }} {condition} \\ "
            rf"{otherwise} & \text{{otherwise}} \end{{cases}}"
        )
    name = node.text.replace("_", r"\_")
    return rf"\operatorname{{{name}}}\left({', '.join(arguments)}\right)"


def _typeset(node: Node) -> str:
    match node.kind:
        case "number":
            return _number(node.text)
        case "name":
            return name_to_latex(node.text)
        case "text":
            return _text(node.text)
        case "call":
            return _call(node)
        case "negate":
            return "-" + _at_least(node.operands[0], _PRODUCT)
        case "not":
            return r"\text{not}\;" + _at_least(node.operands[0], _NOT)
        case "power":
            return f"{_at_least(node.operands[0], _ATOM)}^{{{_typeset(node.operands[1])}}}"
    level = _level(node)
    if level == _PRODUCT:
        return _product(node)
    text = _at_least(node.operands[0], level + (level == _COMPARISON))
    for sign, operand in zip(node.operators, node.operands[1:], strict=True):
        text += f" {_SIGNS.get(sign, sign)} {_at_least(operand, level + 1)}"
    return text


def to_latex(formula: str | float) -> str:
    """LaTeX for a formula, without delimiters. Raises `ModelError` if the syntax is broken.

    It is built from the tree, so no command can pass from the text into it. It may hold `<` and
    `&`, which need escaping in HTML.
    """
    return _typeset(parse(formula if isinstance(formula, str) else f"{formula:.12g}"))
