"""Formula text to a tree. The text is only ever read by this parser; nothing executes it.

From loosest to tightest: `or`, `and`, `not`, comparisons, `+ -`, `* /`, a sign, `^`.
"""

import re
import unicodedata
from functools import lru_cache
from typing import Literal, NamedTuple

from ..errors import ModelError, quote

MAX_FORMULA_LENGTH = 2_000
MAX_NESTING = 40
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# The functions whose first argument is the name of a subsystem.
QUANTITY_CALLS = ("mass", "mean", "variance", "quantile", "gini", "average")
KEYWORDS = ("and", "or", "not")
_LEVELS = (("or",), ("and",), COMPARISONS, ("+", "-"), ("*", "/"))
_NOT_LEVEL = _LEVELS.index(COMPARISONS)
# What formulas look like when pasted from a paper or a word processor.
_SYMBOLS = {
    "**": "^", "−": "-", "–": "-", "‐": "-", "‑": "-", "×": "*", "·": "*", "⋅": "*", "∗": "*",
    "÷": "/", "∕": "/", "≤": "<=", "≥": ">=", "≠": "!=",
}  # fmt: skip
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_TOKEN = re.compile(
    r"(?P<space>[\s\u200b\ufeff]+)"
    r"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)"
    rf"|(?P<superscript>[{_SUPERSCRIPTS}]+)"
    rf"|(?P<name>[^\W\d{_SUPERSCRIPTS}][^\W{_SUPERSCRIPTS}]*)"
    r"""|(?<![\w)])(?P<text>"[^"]*"|'[^']*'|“[^”]*”|‘[^’]*’)"""
    r"|(?P<symbol>\*\*|[<>=!]=|.)",
    re.DOTALL,
)
CHOOSE = "Write where(condition, then, otherwise) to choose between two values."
PARTNER = "The agent's state is x, its partner's is y, and phi is the agent's new state."
# As papers print x* - x. It would parse, as x times -x.
_STARRED = re.compile(r"(?<!\w)x[*∗](?:\s+[-+−–]|[-+−–]\s*x\b)")
_HINTS = {
    "=": "Write == to compare. A formula is only the right-hand side of an equation.",
    "&": "Write `and`.",
    "|": "Write `or`, or abs(...) for an absolute value.",
    "[": "Use round brackets.",
    "{": "Use round brackets.",
    ",": "Write decimals with a point, as in 0.5.",
    ")": "It has no opening bracket.",
    "%": "Write mod(value, period) for a remainder, and 0.05 for 5%.",
    ".": "Write a function's name alone, as in exp(x).",
    "~": 'Declare a draw under [noise], as in shock = "normal(0, 1)", and use its name.',
    **dict.fromkeys(("if", "else", "then", "?"), CHOOSE),
    "\\": "LaTeX is not read. Write a / b for a fraction, and gamma or γ for a Greek letter.",
    **dict.fromkeys("'′’", f"{PARTNER} Write y for a partner's x'."),
    **dict.fromkeys("⁎＊⋆★", f"{PARTNER} Write y for x*."),
}


class Node(NamedTuple):
    """One part of a formula. `position` counts characters from 1.

    A `chain` is operands of one precedence with `operators` between them, such as `a - b + c`.
    It is flat so that a long sum does not count as deep nesting. A `text` was in quotes.
    """

    kind: Literal["number", "name", "text", "call", "negate", "not", "power", "chain"]
    text: str = ""
    operands: tuple["Node", ...] = ()
    operators: tuple[str, ...] = ()
    position: int = 0

    @property
    def found(self) -> str:
        """The node as a message names it."""
        return f"{quote(self.text)} at position {self.position}"


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def spell_out(name: str) -> str:
    """A name with its Greek letters spelt out, so that `γ` and `gamma` are the same."""
    if name.isascii():
        return name
    letters = []
    for letter in unicodedata.normalize("NFKC", name):
        words = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split()
        if len(words) == 4 and words[0] == "GREEK" and words[2] == "LETTER":
            letter = words[3].lower() if words[1] == "SMALL" else words[3].capitalize()
        letters.append(letter)
    return "".join(letters)


def _tokenize(text: str) -> list[_Token]:
    tokens = []
    for match in _TOKEN.finditer(text):
        kind, word, position = match.lastgroup, match.group(), match.start() + 1
        if kind == "number":
            tokens.append(_Token(kind, word.replace("−", "-"), position))
        elif kind == "superscript":
            tokens.append(_Token("symbol", "^", position))
            tokens.append(_Token("number", unicodedata.normalize("NFKC", word), position))
        elif kind == "text":
            tokens.append(_Token(kind, word[1:-1], position))
        elif kind == "name" and word not in KEYWORDS:
            tokens.append(_Token(kind, spell_out(word), position))
        elif kind != "space":
            tokens.append(_Token("symbol", _SYMBOLS.get(word, word), position))
    return [*tokens, _Token("end", "", len(text) + 1)]


class _Parser:
    def __init__(self, text: str) -> None:
        self.tokens = _tokenize(text)
        self.index = 0
        self.depth = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.index]

    def take(self, *symbols: str) -> _Token | None:
        token = self.next
        if token.kind != "symbol" or token.text not in symbols:
            return None
        self.index += 1
        return token

    def unexpected(self, wanted: str) -> ModelError:
        token = self.next
        before = [each.text for each in self.tokens[max(self.index - 2, 0) : self.index]]
        hint = _HINTS.get(token.text, "")
        if (before[-1:] == ["*"] and before[0].rstrip("_") in ("x", "u", "v", "w")) or (
            token.text == "*" and before[-1:] in (["^"], ["x_"])
        ):
            hint = f"{PARTNER} Write y for x*."
        elif before[-1:] == ["if"] or hint == CHOOSE:
            hint = CHOOSE
        elif token.kind in ("name", "number") or token.text == "(":
            hint = "Write * for a product."
            if len(before) == 2 and self.tokens[max(self.index - 3, 0)].text in QUANTITY_CALLS:
                hint = "Put a subsystem's name in quotes if it is not one word."
        elif token.text == ")" and self.depth > 0:
            hint = ""
        if token.kind == "end":
            ends = f"it ends at position {token.position}, where {wanted} is expected."
            return ModelError(f"{ends} {hint}".strip())
        found = f"{quote(token.text)} at position {token.position}"
        return ModelError(f"found {found}, where {wanted} is expected. {hint}".strip())

    def nested(self, level: int) -> Node:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise ModelError(
                f"nesting passes the limit of {MAX_NESTING} levels at position "
                f"{self.next.position}. Simplify the formula."
            )
        node = self.chain(level)
        self.depth -= 1
        return node

    def chain(self, level: int) -> Node:
        if level == len(_LEVELS):
            return self.signed()
        if level == _NOT_LEVEL and (token := self.take("not")):
            return Node("not", operands=(self.nested(level),), position=token.position)
        operands, operators = [self.chain(level + 1)], []
        while token := self.take(*_LEVELS[level]):
            operators.append(token.text)
            operands.append(self.chain(level + 1))
        if not operators:
            return operands[0]
        return Node("chain", "", tuple(operands), tuple(operators), operands[0].position)

    def signed(self) -> Node:
        if token := self.take("-", "+"):
            operand = self.nested(len(_LEVELS))
            if token.text == "+":
                return operand
            return Node("negate", operands=(operand,), position=token.position)
        base = self.atom()
        if self.take("^"):
            return Node("power", operands=(base, self.nested(len(_LEVELS))), position=base.position)
        return base

    def atom(self) -> Node:
        token = self.next
        if self.take("("):
            inner = self.nested(0)
            self.close(token)
            return inner
        if token.kind not in ("number", "name", "text"):
            raise self.unexpected("a number, a name or a bracket")
        self.index += 1
        if token.kind == "number":
            return Node("number", token.text, position=token.position)
        if token.kind == "text":
            return Node("text", token.text, position=token.position)
        if not (opening := self.take("(")):
            return Node("name", token.text, position=token.position)
        if self.take(")"):
            return Node("call", token.text, position=token.position)
        arguments = [self.nested(0)]
        while self.take(","):
            arguments.append(self.nested(0))
        self.close(opening)
        return Node("call", token.text, tuple(arguments), position=token.position)

    def close(self, opening: _Token) -> None:
        if not self.take(")"):
            raise self.unexpected(f'a ")" to close the bracket at position {opening.position}')


@lru_cache(maxsize=1024)
def parse(text: str) -> Node:
    """The tree of a formula. Raises `ModelError`, with the position, if the syntax is broken."""
    if len(text) > MAX_FORMULA_LENGTH:
        raise ModelError(
            f"it has {len(text)} characters, and the limit is {MAX_FORMULA_LENGTH}. Shorten it."
        )
    if not text.strip():
        raise ModelError("it is empty. Type a formula or a number.")
    parser = _Parser(text)
    tree = parser.chain(0)
    if parser.next.kind != "end":
        raise parser.unexpected("an operator")
    return tree


def check_stars(text: str) -> None:
    """Refuse a formula of an encounter that never mentions y, and has x* before a sign."""
    if (star := _STARRED.search(text)) and "y" not in names_in(parse(text)):
        raise ModelError(
            f'"x*" at position {star.start() + 1} would be read as x times what follows. {PARTNER} '
            "Write y for x*, or x * (-a) for a product."
        )


def names_in(tree: Node) -> set[str]:
    """The variables, constants and parameters that a tree mentions."""
    own = {tree.text} if tree.kind == "name" else set()
    names_subsystem = tree.kind == "call" and tree.text in (*QUANTITY_CALLS, "at")
    return own.union(*map(names_in, tree.operands[names_subsystem:]))
