"""A model's title, one sentence on it, and its equation in TeX."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from mpcm_core import Model
from mpcm_core.formula import Formula, to_latex

from . import families

_SENTENCE_END = re.compile(
    r"(?<=[.!?])(?<!\b[A-Z]\.)(?<!\bal\.)(?<!\b[ei]\.[ge]\.)\s+(?![a-z])|\n\s*\n"
)
_PARTNER_MOVES = r"\delta(u - \varphi_*) - \delta(u - y)"
_ANY_SUGGESTION = "Try any slider: the curves follow."
_MOVES = {
    "left": "moves it left",
    "right": "moves it right",
    "away": "pushes it away from a",
    "toward": "pulls it toward a",
}


@dataclass(frozen=True)
class Introduction:
    title: str
    sentence: str
    more: tuple[str, ...]  # the whole description in paragraphs, if it is longer than that
    equation: tuple[str, ...]  # in pieces, between which a line may break
    spoken: str
    suggestion: str  # something to try


@lru_cache(maxsize=64)
def introduce(model: Model, origin: Model) -> Introduction:
    """`origin` is the example that it came from, whose description may not fit a changed rule."""
    changed = model.description == origin.description and _rules(model) != _rules(origin)
    title = model.title or "Untitled model"
    first, *rest = _SENTENCE_END.split(model.description.strip(), maxsplit=1)
    sentence = _sentence(model) if changed or not first else first
    spoken = "The rate of change of each density is the gain from jumps to u, less the loss from u."
    more = re.split(r"\n\s*\n", model.description.strip()) if rest else []
    title = f"{title}, changed" if changed else title
    suggestion = next(iter(() if changed else suggestions(model)), _ANY_SUGGESTION)
    return Introduction(title, sentence, tuple(more), _equation(model), spoken, suggestion)


def paragraphs(model: Model) -> list[str]:
    return [" ".join(text.split()) for text in re.split(r"\n\s*\n", model.description)]


def suggestions(model: Model) -> tuple[str, ...]:
    """The description's paragraphs that begin with "Try"."""
    return tuple(text for text in paragraphs(model) if re.match(r"Try\b", text))


def _rules(model: Model) -> list[object]:
    """What a description speaks of: who meets whom and which way they go, but not how far."""
    rules = (families.recognise(model, index) for index in range(len(model.interactions)))
    return [
        (families.title(part), rule.family if rule else part.phi)
        for part, rule in zip(model.interactions, rules, strict=True)
    ]


def _sentence(model: Model) -> str:
    start = "Each curve is a population's density over its state"
    if model.places:
        return "Every place has its own populations, and the map shows how they change."
    if not model.interactions:
        return f"{start}; nobody meets, so nothing moves."
    if not model.conserves_mass:
        return f"{start}; its mass changes by births or deaths."
    rule = families.recognise(model, 0) if len(model.interactions) == 1 else None
    move = _MOVES[rule.family] if rule else "takes it from x to φ"
    return f"{start}; an agent's every encounter {move}."


def _equation(model: Model) -> tuple[str, ...]:
    """Subsystems appear by number, as in the legend, so no name of a user's enters the TeX."""
    if not model.interactions:
        return (r"\partial_t f_i(t, u) = 0",)
    part = model.interactions[0]
    if model.places:
        return _in_places(model)
    if len(model.interactions) > 1 or part.target not in (None, part.agent):
        return _general(model)
    if part.partner_phi is not None and part.partner == part.agent and part.effect == "move":
        return _exchange(model)
    if _extras(model):
        return _general(model)
    own = f"f_{{{model.index(part.agent) + 1}}}"
    jump = _delta(r"\varphi", [model.rules[0].phi])
    unit = part.rate in (1, "1")
    rate = "" if unit else r"\eta\,"
    if part.partner:
        other = rf"f_{{{model.index(part.partner) + 1}}}(y)"
        gain = rf"\iint {rate}{jump}\,{own}(x)\,{other}\,dx\,dy"
        loss = rf"{own}(u) \int {rate}{other}\,dy"
    else:
        gain, loss = rf"\int {rate}{jump}\,{own}(x)\,dx", rf"{rate}{own}(u)"
    pieces = (rf"\partial_t {own}(u) = {gain}", rf"{{}} - {loss},\quad", *_phi(model))
    more = [] if unit else [rf"\eta = {to_latex(part.rate)}"]
    more += (rf"{to_latex(name)} \sim {to_latex(text)}" for name, text in model.noise.items())
    *last, final = pieces[-1], *more[:3]
    return *pieces[:-1], *(rf"{piece},\quad" for piece in last), final


def _phi(model: Model) -> tuple[str, ...]:
    rule = families.recognise(model, 0)
    if rule is None:
        return (rf"\varphi = {to_latex(model.interactions[0].phi)}",)
    first, *others = map(to_latex, rule.branches)
    if not others:
        return (rf"\varphi = {first}",)
    # On one line, where a brace would take two.
    condition = rf"x \le {to_latex(rule.arguments['a'])}"
    return rf"\varphi = {first} \text{{ if }} {condition},", rf"\text{{else }} {others[0]}"


def _general(model: Model) -> tuple[str, ...]:
    outcomes = [rule.phi for rule in model.rules if rule.effect == "move"]
    pieces = []
    moves = [part for part in model.interactions if part.effect == "move"]
    if any(part.partner for part in moves):
        jump = _delta(r"\varphi^i_{hk}", outcomes)
        pieces += [
            rf"\sum_{{h,k}} \iint \eta^i_{{hk}}\,{jump}\,f_h(x)\,f_k(y)\,dx\,dy",
            r"{} - f_i(u) \sum_{j,k} \int \eta^j_{ik}\,f_k(y)\,dy",
        ]
    if not all(part.partner for part in moves):
        jump, sign = _delta(r"\varphi^i_h", outcomes), "{} + " if pieces else ""
        pieces += [
            rf"{sign}\sum_h \int \eta^i_h\,{jump}\,f_h(x)\,dx",
            r"{} - f_i(u) \sum_j \eta^j_i",
        ]
    pieces += _extras(model)
    return (rf"\partial_t f_i(u) = {pieces[0].removeprefix('{} + ')}", *pieces[1:])


def _in_places(model: Model) -> tuple[str, ...]:
    """In words, since the sums over places and links would not fit a line."""
    terms = [r"\text{gain} - \text{loss in place } p"]
    if any(part.partner_from != "here" for part in model.interactions):
        terms[0] += r"\text{, with linked partners } \sum_q w_{pq}\,f_k(q, y)"
    if any(part.to != "here" for part in model.interactions):
        terms.append(r"{} + \text{arrivals from linked places} - \text{departures}")
    return rf"\partial_t f_i(p, u) = {terms[0]}", *terms[1:]


def _exchange(model: Model) -> tuple[str, ...]:
    """One interaction within a subsystem, in which the partner moves too."""
    rule = model.rules[0]
    own, mean = f"f_{{{rule.agent + 1}}}", _mean(rule.formulas)
    agent, partner = r"\delta(u - \varphi) - \delta(u - x)", _PARTNER_MOVES
    return (
        rf"\partial_t {own}(u) = \iint \eta\,{mean}[{agent}",
        rf"{{}} + {partner}]\,{own}(x)\,{own}(y)\,dx\,dy",
    )


def _extras(model: Model) -> list[str]:
    """The terms beyond the moves of agents, each a sum over the interactions of its kind."""
    terms = []
    if pairs := [rule.partner_phi for rule in model.rules if rule.partner_phi]:
        jump = rf"{_mean(pairs)}[{_PARTNER_MOVES}]"
        terms.append(
            rf"{{}} + \sum_{{\text{{partners}}}} \iint \eta\,{jump}\,f_h(x)\,f_i(y)\,dx\,dy"
        )
    for meeting in (True, False):
        rules = [rule for rule in model.rules if (rule.partner is not None) == meeting]
        if births := [rule.phi for rule in rules if rule.effect == "birth"]:
            jump = _delta(r"\varphi", births)
            gain = rf"\iint \eta\,{jump}\,f_h(x)\,f_k(y)\,dx\,dy"
            gain = gain if meeting else rf"\int \eta\,{jump}\,f_h(x)\,dx"
            terms.append(rf"{{}} + \sum_{{\text{{births}}}} {gain}")
        if any(rule.effect == "death" for rule in rules):
            loss = r"\int \eta\,f_k(y)\,dy" if meeting else r"\eta"
            terms.append(rf"{{}} - f_i(u) \sum_{{\text{{deaths}}}} {loss}")
    return terms


def _mean(outcomes: Iterable[Formula]) -> str:
    return r"\mathrm{E}_z\," if any("z" in phi.variables for phi in outcomes) else ""


def _delta(phi: str, outcomes: Iterable[Formula]) -> str:
    return rf"{_mean(outcomes)}\delta(u - {phi})"
