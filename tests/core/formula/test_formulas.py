import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mpcm_core import ModelError
from mpcm_core.formula.interpreter import evaluate
from mpcm_core.formula.intervals import enclose
from mpcm_core.formula.language import compile_formula
from mpcm_core.formula.latex import to_latex

X, Y = 0.3, 0.8


def formula(text, **parameters):
    return compile_formula(text, tuple("xyzt"), parameters)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -(X**2)),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("1 - x - y", 1 - X - Y),
        ("x / y / 2", X / Y / 2),
        ("0.2 < x < 0.8", 1),
        ("0.2 < y < 0.8", 0),
        ("0.9 > y >= 0.8", 1),
        ("(x < y) + (y > x)", 2),
        ("x == 0.3 and y != 0.3", 1),
        ("not x < y", 0),
        ("x or y", 1),
        ("0 and 1 or 3", 1),
        ("min(y, 2, x) + max(x, y)", X + Y),
        ("clip(y, 0, 0.5)", 0.5),
        ("where(x > y, log(-1), e)", math.e),
        ("abs(x - y) * sin(pi * x)", 0.5 * math.sin(math.pi * X)),
        ("sqrt(exp(x)) + cos(y) + tanh(y)", math.exp(X / 2) + math.cos(Y) + math.tanh(Y)),
        ("left(x, y, 0.4)", X - 0.4 * X * Y),
        ("right(x, y, 0.4)", X + 0.4 * (1 - X) * (1 - Y)),
        ("away(x, y, 0.4, 0.3)", X - 0.4 * X * Y),
        ("away(x, y, 0.4, 0.2)", X + 0.4 * (1 - X) * (1 - Y)),
        ("toward(x, y, 0.4, 0.5)", X + 0.4 * (0.5 - X) * (1 - Y)),
        ("toward(x, y, 0.4, 0.1)", X - 0.4 * (X - 0.1) * Y),
        ("normal(x, 0.5, 0.1)", stats.norm.pdf(X, 0.5, 0.1)),
        ("uniform(x, 0.1, 0.6) + uniform(y, 0.1, 0.6)", 2),
        ("beta(x, 2.5, 6)", stats.beta.pdf(X, 2.5, 6)),
        ("beta(x, 600, 1400)", stats.beta.pdf(X, 600, 1400)),
        ("beta(x - 0.3, 1, 3) + beta(-x, 2, 2)", 3),
        ("x − 2 × x·y² ÷ 4 ≤ 1", 1),
        ("1e−1 + .5 + 2.", 2.6),
        (" + ".join(["x"] * 400), 400 * X),
    ],
)
def test_meaning(text, expected):
    assert formula(text)(X, Y) == pytest.approx(expected, rel=1e-11)


def test_parameters_may_be_greek_or_share_a_name_with_a_function():
    value = formula("γ * beta(x, beta, 2) + λ", gamma=2.0, beta=3.0, **{"lambda": 1.0})(X)
    assert value == pytest.approx(2 * stats.beta.pdf(X, 3, 2) + 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gama * x", 'unknown name "gama" at position 1. Did you mean "gamma"'),
        ("x + lft(x, y, 1)", 'position 5. Did you mean "left"'),
        ("x + * y", "position 5"),
        ("2 * (x + 1", "close the bracket at position 5"),
        ("x + 1)", "no opening bracket"),
        ("2x", r"Write \* for a product"),
        ("x(1 - y)", r"Write \* for a product"),
        ("0,5 * x", "decimals with a point"),
        ("x = 1", "Write =="),
        ("left(x, y)", r"2 arguments. Write left\(x, y, gamma\)"),
        ("exp", "is a function"),
        ("u + 1", "can use: x, y, z, t"),
        ("normal(x, 0, 0)", "sd .* above 0"),
        ("  ", "empty"),
        ("x.real", "position 2"),
        ("__import__('os')", "unknown function"),
        ("(" * 41 + "x" + ")" * 41, "limit of 40 levels"),
        ("not " * 60 + "x", "limit of 40 levels"),
        ("x+" * 1000 + "x", "limit is 2000"),
    ],
)
def test_errors_name_the_cause(text, message):
    with pytest.raises(ModelError, match=message):
        formula(text, gamma=0.4)


def test_the_deepest_nesting_allowed_works_and_stays_small():
    text = "x"
    for _ in range(40):
        text = f"toward({text}, y, 0.1, 0.5)"
    assert len(formula(text).steps) < 600
    assert formula(text)(X, Y) == pytest.approx(0.5 - 0.2 * (1 - 0.1 * (1 - Y)) ** 40)
    assert to_latex(text).count("toward") == 40


@given(st.text("xy01e.+-*/^()<=, andmx²γ", max_size=14))
def test_any_text_is_a_formula_or_a_model_error(text):
    try:
        assert formula(text)(X, Y).shape == ()
    except ModelError:
        return
    assert to_latex(text)


def combine(parts):
    shapes = [
        "({} + {})", "({} - {})", "({} * {})", "({} / (2 + sin({})))", "min({}, {})",
        "max({}, {})", "(abs({}) + tanh({}))", "(exp(cos({})) - {})", "(({})^3 + ({})^2)",
        "where({} < 0.4, {}, y)", "(sqrt(1 + abs({})) * log(2 + abs({})))",
        "(1 + abs({}))^tanh({})", "(({} <= 0.6) * -{})",
        "beta(x / 2 + 0.2, 2 + tanh({}), 3 + cos({}))",
    ]  # fmt: skip
    return st.builds(str.format, st.sampled_from(shapes), parts, parts)


formulas = st.recursive(st.sampled_from(["x", "y", "z", "t", "0.7", "3"]), combine, max_leaves=6)
POINTS = np.random.default_rng(1).uniform(size=(4, 50))


@given(formulas)
def test_kernels_agree_with_numpy(text):
    compiled = formula(text)
    expected, steps = compiled(*POINTS), len(compiled.steps)
    singly = [evaluate(*compiled.program, np.empty(steps), *point) for point in POINTS.T]
    np.testing.assert_allclose(singly, expected, rtol=1e-11, atol=1e-13)


@given(formulas, st.floats(0.01, 1))
def test_bounds_hold_every_value(text, width):
    compiled = formula(text)
    box = np.column_stack([POINTS[:, 0], POINTS[:, 0] + width])
    low, high = enclose(*compiled.program, np.empty((len(compiled.steps), 2)), box)
    values = compiled(*(box[:, :1] + width * POINTS))
    assert low - 1e-9 <= values.min() <= values.max() <= high + 1e-9


@given(formulas)
def test_derivative_matches_differences(text):
    compiled, (x, *rest) = formula(text), POINTS
    differences = (compiled(x + 1e-7, *rest) - compiled(x - 1e-7, *rest)) / 2e-7
    tolerance = 1e-5 * (1 + np.abs(compiled(*POINTS)).max())
    np.testing.assert_allclose(compiled.derivative("x")(*POINTS), differences, 1e-5, tolerance)


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("x - gamma*x*y", r"x - \gamma\,x\,y"),
        ("x - (y - 1)", r"x - \left(y - 1\right)"),
        ("(x + y) / 2", r"\frac{x + y}{2}"),
        ("-x^2", "-x^{2}"),
        ("(-x)^2", r"\left(-x\right)^{2}"),
        ("2 * size * x * y", r"2 \cdot \mathrm{size} \cdot x\,y"),
        ("abs(x - y) <= reach_2", r"\left|x - y\right| \le \mathrm{reach}_{2}"),
        ("x * 2e-3", r"x \cdot 2 \cdot 10^{-3}"),
        (0.5, "0.5"),
    ],
)
def test_latex(text, latex):
    assert to_latex(text) == latex
