"""Expressions and numbers: what they mean, and what is refused."""

import math

import pytest

from lattice import ModelError
from lattice.model.language.expressions import MAX_DEPTH, MAX_LENGTH, parse_expression
from lattice.model.language.values import parse_number, parse_size

VALUES = {"e": 2.0, "E": 3.0, "lambda": 5.0}


def value(text):
    return parse_expression(text, "rate", VALUES).value(VALUES)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3", 7),
        ("8 / 4 / 2", 1),
        ("8 - 4 - 2", 2),
        ("2 ^ 3 ** 2", 512),
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("2\u00d73 \u2013 e\u00b7E", 0),
        ("E - e + 1e1 + lambda", 16),
        ("Max(1, e, E) + min(e, 1) + sqrt(4) + log(EXP(1))", 7),
        ("holling1(2, 3)", 6),
        ("holling2(2, 3, 1)", 2),
        ("holling3(2, 3, 4, 2)", 1.5),
        ("ratio_dependent(2, 1, 3, 4)", 1),
        ("beddington_deangelis(2, 1, 3, 1, 3)", 1),
        ("crowley_martin(2, 1, 3, 1, 3)", 0.5),
    ],
)
def test_arithmetic(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize("text", ["9**9**9**9", "1/0", "log(0)", "sqrt(-1)", "(-8)^0.5", "exp(1000)"])
def test_what_is_undefined_or_overflows_has_no_value(text):
    assert math.isnan(value(text))


@pytest.mark.parametrize(
    "text",
    ["__import__('os')", "e.real", "[1]", "e if 1 else 2", "2 e", "", "(1", "exp(1, 2)", "min(1)", "1e999"],
)
def test_only_the_whitelist_parses(text):
    with pytest.raises(ModelError, match=r"^rate = "):
        value(text)


def test_limits_are_where_they_are_stated():
    assert value("(" * MAX_DEPTH + "1" + ")" * MAX_DEPTH) == 1
    assert value("1+" * (MAX_LENGTH // 2 - 1) + "1") == MAX_LENGTH // 2
    with pytest.raises(ModelError, match="nested"):
        value("(" * (MAX_DEPTH + 1) + "1" + ")" * (MAX_DEPTH + 1))
    with pytest.raises(ModelError, match="longer"):
        value("1+" * (MAX_LENGTH // 2) + "1")


@pytest.mark.parametrize(
    ("text", "expected"),
    [("1/16", 0.0625), ("4e-3", 0.004), ("0,004", 0.004), (" \u22121,5E2 ", -150), (".5", 0.5)],
)
def test_numbers_as_typed(text, expected):
    assert parse_number("h", text) == expected


def test_a_comma_that_may_mark_thousands_is_refused():
    with pytest.raises(ModelError, match=r"ambiguous; write 1\.500 or 1500"):
        parse_number("h", "1,500")


@pytest.mark.parametrize("size", ["4x6", "4 X 6", "4\u00d76", "[4, 6]", "(4,6)", (4, 6), [4.0, 6]])
def test_sizes_as_typed(size):
    assert parse_size("size", size) == (4, 6)
